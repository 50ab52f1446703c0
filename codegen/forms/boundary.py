"""Boundary conditions, as the states outside a boundary face. With zero data an operator is homogeneous."""

import sympy as sp

from rheodg.codegen.language.operators import dot, normal
from rheodg.codegen.language.terminals import Stored

# One on the faces of that kind, else zero. The last two refine an open face.
KINDS = ("dirichlet", "open", "symmetry", "do_nothing", "backflow")
DIRICHLET, OPEN, SYMMETRY, DO_NOTHING, BACKFLOW = (
    Stored(f"is_{kind}", "boundary", constant=True).value for kind in KINDS
)
GIVEN_PRESSURE = Stored("given_pressure", "boundary").value
GIVEN_SPEED = Stored("given_speed", "boundary").value  # g.n: a coefficient, which homogeneous operators keep


def given_velocity(dim: int) -> sp.Matrix:
    return Stored("given_velocity", "boundary", dim).value


def given_traction(dim: int) -> sp.Matrix:
    return Stored("given_traction", "boundary", dim).value


def velocity_jump(u: sp.Matrix) -> sp.Matrix:
    n = normal(u.rows)
    return 2 * (DIRICHLET * (u - given_velocity(u.rows)) + SYMMETRY * dot(u, n) * n)


def velocity_average(u: sp.Matrix) -> sp.Matrix:
    return u - velocity_jump(u) / 2


def pressure_jump(p: sp.Expr) -> sp.Expr:
    return 2 * OPEN * (p - GIVEN_PRESSURE)
