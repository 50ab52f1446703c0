"""The implicit part of the momentum equation, and what Newton's method adds to its linearization."""

from dataclasses import replace

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.forms.boundary import DIRICHLET, GIVEN_SPEED, OPEN
from rheodg.codegen.forms.convection import FACE_SPEED, transport_velocity, transported, transported_by
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.viscosity import harmonic_mean, law_at
from rheodg.codegen.forms.viscous import stress, viscous
from rheodg.codegen.language import dot, grad, jump, positive_part
from rheodg.codegen.terminals import Space, Terminal


def momentum(space: Space, skew: bool, mirrored: bool) -> Form:
    """mass M + V + C, with the viscosity and the transport velocity w read from storage.

    A nonlinear residual mirrors w at the boundary, so that the speed there is the given one.
    """
    u, w, speed = space.field("u"), transport_velocity(space.dim), FACE_SPEED.value
    given = OPEN * speed + DIRICHLET * GIVEN_SPEED
    return viscous(space) + transported(space, u, w, speed, given if mirrored else speed, skew)


def convection_jacobian(space: Space, skew: bool) -> Form:
    """The change of C(state; w) with w, at w = state."""
    return _linearized(transported_by(space, space.field("state"), space.field("w"), skew), space)


def viscosity_jacobian(space: Space, formula: sp.Expr) -> Form:
    """The change of V(state; nu(w)) with w, at w = state, times `blend`."""
    nu = law_at(formula, space.field("w"))
    form = stress(space, space.field("state"), nu, harmonic_mean(nu), nu)
    return sp.Symbol("blend", real=True) * _linearized(form, space)


def _linearized(form: Form, space: Space) -> Form:
    form = form.derivative(space.field("w"), space.field("u"))
    fields = {field.name: field for field in form.fields}
    at_state = {
        terminal: Terminal(replace(terminal.access, source=fields["state"]))
        for terminal in form.terminals
        if terminal.access.source.name == "w"
    }
    return form.map(lambda integrand: integrand.xreplace(at_state))


def pressure_convection(space: Space) -> Form:
    """C on the pressure's space, with nothing flowing in: convection's part of the Schur complement."""
    pressure = pressure_space(space)
    q, p, inflow = pressure.test("q"), pressure.field("u"), positive_part(-FACE_SPEED.value)
    cell = q * dot(grad(p), transport_velocity(space.dim))
    return Form(cell, inflow * q * jump(p), inflow * q * p, points=space.degree + 1)
