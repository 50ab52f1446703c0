"""Incompressible flow with variable viscosity."""
