"""Boundary conditions: their data, their terms and their state."""
