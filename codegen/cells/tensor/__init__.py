"""Quadrilaterals and hexahedra, by sum factorization."""
