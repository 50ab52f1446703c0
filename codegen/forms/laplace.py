"""L, the interior penalty Laplacian. Its value is given on open faces, and its flux is zero on the others."""

import sympy as sp

from rheodg.codegen.forms.boundary import OPEN, pressure_jump
from rheodg.codegen.forms.courant import reference_velocity
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    EXTERIOR_INVERSE_SIZE,
    average,
    dot,
    grad,
    jump,
    normal,
    normal_derivative,
    penalty,
)
from rheodg.codegen.language.terminals import Space


def laplace(space: Space) -> Form:
    return _with_penalty(space, penalty(space.degree))


def schur_laplace(space: Space, geometry: str) -> Form:
    """L as it stands for -D M^-1 G in the coupled scheme's preconditioner.

    That product lifts half a jump into the velocity's space on each side, which is softer than L's penalty.
    Only on Cartesian cells is so small a penalty sure to keep L positive.
    """
    if geometry != "cartesian":
        return laplace(space)
    n = normal(space.dim)
    inverse_heights = dot(n, reference_velocity(n, geometry)) + EXTERIOR_INVERSE_SIZE
    return _with_penalty(space, (space.degree + 2) ** 2 * inverse_heights / 4)


def penalty_flux(q: sp.Expr, p_jump: sp.Expr, mean_slope: sp.Expr, tau: sp.Expr) -> sp.Expr:
    return -normal_derivative(q) * p_jump / 2 - q * (mean_slope - tau * p_jump)


def _with_penalty(space: Space, between_cells: sp.Expr) -> Form:
    q, p = space.test("q"), space.field("u")
    return Form(
        cell=dot(grad(q), grad(p)),
        face=penalty_flux(q, jump(p), average(normal_derivative(p)), between_cells),
        boundary=penalty_flux(q, pressure_jump(p), OPEN * normal_derivative(p), penalty(space.degree)),
    )
