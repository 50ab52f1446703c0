"""L, the interior penalty Laplacian. Its value is given on open faces, and its flux is zero on the others."""

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.forms.boundary import OPEN, pressure_jump
from rheodg.codegen.language import average, dot, grad, jump, normal_derivative, penalty
from rheodg.codegen.terminals import Space


def laplace(space: Space) -> Form:
    q, p, tau = space.test("q"), space.field("u"), penalty(space.degree)

    def on_face(p_jump: sp.Expr, mean_slope: sp.Expr) -> sp.Expr:
        return -normal_derivative(q) * p_jump / 2 - q * (mean_slope - tau * p_jump)

    return Form(
        cell=dot(grad(q), grad(p)),
        face=on_face(jump(p), average(normal_derivative(p))),
        boundary=on_face(pressure_jump(p), OPEN * normal_derivative(p)),
    )
