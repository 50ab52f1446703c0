"""The implicit part of the momentum equation."""

from rheodg.codegen.forms.boundary import DIRICHLET, GIVEN_SPEED, OPEN
from rheodg.codegen.forms.convection import FACE_SPEED, transport_velocity, transported
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot, grad, jump, positive_part
from rheodg.codegen.language.terminals import Space


def momentum(space: Space, skew: bool, mirrored: bool) -> Form:
    """mass M + V + C, with the viscosity and the transport velocity w read from storage."""
    return viscous(space) + transport(space, skew, mirrored)


def transport(space: Space, skew: bool, mirrored: bool) -> Form:
    """C. A nonlinear residual mirrors w at the boundary, so that the speed there is the given one."""
    u, w, speed = space.field("u"), transport_velocity(space.dim), FACE_SPEED.value
    given = OPEN * speed + DIRICHLET * GIVEN_SPEED
    return transported(space, u, w, speed, given if mirrored else speed, skew)


def pressure_convection(space: Space) -> Form:
    """C on the pressure's space, with nothing flowing in: convection's part of the Schur complement."""
    pressure = pressure_space(space)
    q, p, inflow = pressure.test("q"), pressure.field("u"), positive_part(-FACE_SPEED.value)
    cell = q * dot(grad(p), transport_velocity(space.dim))
    return Form(cell, inflow * q * jump(p), inflow * q * p, points=space.degree + 1)
