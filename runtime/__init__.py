"""Meshes, operators, solvers, time stepping and output. All of it is internal."""
