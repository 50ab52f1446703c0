"""Reference cells behind one interface: `Cell` for their numbers, and `Writer` for their code."""
