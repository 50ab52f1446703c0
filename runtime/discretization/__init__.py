"""Kernels bound to a mesh."""
