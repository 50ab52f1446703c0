"""Meshes of quadrilaterals and hexahedra."""
