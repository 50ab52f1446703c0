"""Krylov solvers, multigrid and the nonlinear loop."""
