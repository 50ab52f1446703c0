"""A temperature or a scalar that the flow carries, and that diffuses and has a source."""

import sympy as sp

from rheodg.codegen.forms.convection import FACE_SPEED, skew_flux, transport_velocity
from rheodg.codegen.forms.laplace import penalty_flux
from rheodg.codegen.forms.newton import derivative
from rheodg.codegen.forms.preconditioning import streamline_time
from rheodg.codegen.forms.viscosity import law_of
from rheodg.codegen.forms.viscous import MASS, twice_strain
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    average,
    dot,
    grad,
    jump,
    normal_derivative,
    penalty,
    positive_part,
)
from rheodg.codegen.language.symbols import Carried
from rheodg.codegen.language.terminals import Space, Stored

DIFFUSIVITY = sp.Symbol("diffusivity", real=True)
REACTION = Stored("reaction", "cell")  # how fast the source falls with the field itself
IS_HELD = Stored("is_held", "boundary", constant=True).value  # at the given value, against diffusion
GIVEN_VALUE = Stored("given_value", "boundary").value  # also that of the fluid which enters
# Where it is not held, given_flux - transfer * u diffuses in.
GIVEN_FLUX, TRANSFER = (Stored(name, "boundary").value for name in ("given_flux", "transfer"))


def advection_diffusion(space: Space) -> Form:
    """The advection is skew-symmetric, so stable whatever the velocity's divergence and the quadrature."""
    q, c, w, speed = space.test("q"), space.field("u"), transport_velocity(space.dim), FACE_SPEED.value
    advected = (q * dot(w, grad(c)) - c * dot(w, grad(q))) / 2
    diffused = penalty_flux(q, jump(c), average(normal_derivative(c)), penalty(space.degree))
    excess = c - GIVEN_VALUE
    held = IS_HELD * DIFFUSIVITY * normal_derivative(q) * excess
    return Form(
        cell=(MASS + REACTION.value) * q * c + advected + DIFFUSIVITY * dot(grad(q), grad(c)),
        face=q * skew_flux(speed, c, jump(c)) + DIFFUSIVITY * diffused,
        boundary=q * (skew_flux(speed, c, excess) - _diffusing_in(c, space.degree)) - held,
    )


def _diffusing_in(c: sp.Expr, degree: int) -> sp.Expr:
    slope = normal_derivative(c) - 2 * penalty(degree) * (c - GIVEN_VALUE)
    return IS_HELD * DIFFUSIVITY * slope + GIVEN_FLUX - TRANSFER * c


def upwinded_advection_diffusion(space: Space, geometry: str) -> Form:
    """With streamline diffusion, for continuous levels."""
    q, c, w = space.test("q"), space.field("u"), transport_velocity(space.dim)
    time = streamline_time(w, DIFFUSIVITY, space.degree, geometry)
    return advection_diffusion(space) + Form(cell=time * dot(grad(q), w) * dot(grad(c), w))


def source(space: Space, formula: sp.Expr, own: Carried) -> Form:
    """A right-hand side, `known` + source + reaction * u. So the source is linear beyond u's range."""
    strain = twice_strain(Space(space.dim, space.degree, space.dim).field("velocity"))
    reaction = positive_part(-law_of(derivative(formula, own), strain))
    gain = space.field("known") + law_of(formula, strain) + reaction * law_of(own, strain)
    return Form(cell=space.test("q") * gain, stores=((REACTION, reaction),) * formula.has(own))


def flux_and_value(space: Space) -> Form:
    """On the boundary: what diffuses in, by the scheme's own flux, and the trace."""
    c = space.field("u")
    return Form(stores=((Stored("result", "boundary", 2), sp.Matrix([_diffusing_in(c, space.degree), c])),))


def outflow(space: Space) -> Form:
    """The divergence of the stored velocity, as the advection sees it."""
    q, speed = space.test("q"), FACE_SPEED.value
    return Form(-dot(grad(q), transport_velocity(space.dim)), q * speed, q * speed)
