"""Kernels for people to read: the stages as text, and sets of sources."""
