"""Backflow stabilization, as the splitting scheme needs it: apart from C."""

import sympy as sp

from rheodg.codegen.forms.boundary import BACKFLOW
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.viscous import MASS
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot, normal, normal_derivative, penalty, positive_part
from rheodg.codegen.language.terminals import Space

LONG_STEP = 3  # in speed * penalty / mass. An extrapolated drag in the pressure is unstable from about 5.


def _drag(u: sp.Matrix) -> sp.Matrix:
    return -BACKFLOW * positive_part(-dot(u, normal(u.rows))) * u


def backflow_force(space: Space) -> Form:
    """The drag on fluid that enters through an outlet, as a right-hand side."""
    return Form(boundary=dot(space.test(), _drag(space.field("u"))))


def backflow_pressure(space: Space) -> Form:
    """The drag's normal part, as data of L. Left to the viscous step, it would not conserve mass.

    It takes the extrapolated velocity where the step is short, and the last one where it is long.
    """
    q, n, tau = pressure_space(space).test("q"), normal(space.dim), penalty(space.degree - 1)
    u, last = space.field("u"), space.field("last")
    share = 1 / (1 + (dot(last, n) * tau / (LONG_STEP * MASS)) ** 4)
    pressure = -dot(_drag(last + share * (u - last)), n)
    return Form(boundary=(2 * tau * q - normal_derivative(q)) * pressure)
