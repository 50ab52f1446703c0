"""G and D. With zero data G is minus the transpose of D, on curved cells too."""

import sympy as sp

from rheodg.codegen.forms.boundary import pressure_jump, velocity_average
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import average, dot, grad, jump, normal
from rheodg.codegen.language.terminals import Space

SCALE = sp.Symbol("scale", real=True)


def pressure_space(velocity: Space) -> Space:
    return Space(velocity.dim, velocity.degree - 1)


def gradient(space: Space) -> Form:
    v, p, n = space.test(), pressure_space(space).field("p"), normal(space.dim)
    return SCALE * Form(dot(v, grad(p)), -dot(v, n) * jump(p) / 2, -dot(v, n) * pressure_jump(p) / 2)


def divergence(space: Space) -> Form:
    q, u, n = pressure_space(space).test("q"), space.field("u"), normal(space.dim)
    return SCALE * Form(-dot(grad(q), u), q * dot(average(u), n), q * dot(velocity_average(u), n))
