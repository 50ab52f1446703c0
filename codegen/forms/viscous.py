"""V, the viscous term in stress form."""

import sympy as sp

from rheodg.codegen.forms.boundary import DIRICHLET, DO_NOTHING, OPEN, SYMMETRY, given_traction, velocity_jump
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import average, div, dot, grad, jump, normal, penalty
from rheodg.codegen.language.terminals import Space, Stored

NU = Stored("nu", "cell")
NU_FACE = Stored("nu_face", "face", parity=1)
MASS = sp.Symbol("mass", real=True)  # gamma0 / dt


def twice_strain(u: sp.Matrix) -> sp.Matrix:
    return grad(u) + grad(u).T


def boundary_traction(u: sp.Matrix, nu: sp.Expr) -> sp.Matrix:
    """The mean of the viscous tractions inside and outside."""
    n = normal(u.rows)
    inside = twice_strain(u) * n
    # Less div u, which is zero, only derivatives along the face are left. A normal one would cost an order.
    transposed = grad(u).T * n - div(u) * n
    own = DIRICHLET * inside + SYMMETRY * dot(inside, n) * n + DO_NOTHING * transposed
    return nu * own + OPEN * given_traction(u.rows)


def penalty_traction(u_jump: sp.Matrix, degree: int) -> sp.Matrix:
    """Per unit of viscosity."""
    n = normal(u_jump.rows)
    return penalty(degree) * (u_jump + dot(u_jump, n) * n)


def incomplete_stress(
    space: Space, u: sp.Matrix, grip: sp.Expr, nu: sp.Expr, nu_face: sp.Expr, nu_boundary: sp.Expr
) -> Form:
    """Without the term that makes it symmetric. `grip` is a factor on the penalty."""
    v, n = space.test(), normal(space.dim)
    mean_flux = average(twice_strain(u)) * n - grip * penalty_traction(jump(u), space.degree)
    held_back = grip * nu_boundary * penalty_traction(velocity_jump(u), space.degree)
    return Form(
        cell=nu * dot(grad(v), twice_strain(u)),
        face=-nu_face * dot(v, mean_flux),
        boundary=-dot(v, boundary_traction(u, nu_boundary) - held_back),
    )


def stress(space: Space, u: sp.Matrix, nu: sp.Expr, nu_face: sp.Expr, nu_boundary: sp.Expr) -> Form:
    traction = twice_strain(space.test()) * normal(space.dim)
    incomplete = incomplete_stress(space, u, 1, nu, 1, nu_boundary)
    return Form(
        cell=incomplete.cell,
        face=-nu_face * (dot(traction, jump(u)) / 2 - incomplete.face),
        boundary=-nu_boundary * dot(traction, velocity_jump(u)) / 2 + incomplete.boundary,
    )


def viscous(space: Space) -> Form:
    """mass M + V, with the viscosity read from storage."""
    u = space.field("u")
    return Form(cell=MASS * dot(space.test(), u)) + stress(space, u, NU.value, NU_FACE.value, NU_FACE.value)
