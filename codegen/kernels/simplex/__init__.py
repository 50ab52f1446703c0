"""Kernels for triangles and tetrahedra."""
