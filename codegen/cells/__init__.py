"""Reference cells: their bases, quadrature rules and faces, behind one interface."""
