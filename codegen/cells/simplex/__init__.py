"""Triangles and tetrahedra, by dense tables."""
