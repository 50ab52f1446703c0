"""What the pressure equation of the splitting scheme holds besides L and D."""

import sympy as sp

from rheodg.codegen.forms.boundary import DIRICHLET, OPEN, given_velocity
from rheodg.codegen.forms.incompressibility import SCALE, pressure_space
from rheodg.codegen.forms.viscous import MASS
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot, grad, if_positive, normal, positive_part
from rheodg.codegen.language.terminals import Space, Stored, Tensor

STABLE_STIFFNESS = sp.Rational(1, 2)


def curl(value: Tensor) -> Tensor:
    """In 2D a scalar stands for a vector normal to the plane."""
    g = grad(value)
    if g.cols == 1:
        return sp.Matrix([g[1], -g[0]])
    if g.cols == 2:
        return g[1, 0] - g[0, 1]
    return sp.Matrix([g[2, 1] - g[1, 2], g[0, 2] - g[2, 0], g[1, 0] - g[0, 1]])


def vorticity_space(space: Space) -> Space:
    return Space(space.dim, space.degree, 1 if space.dim == 2 else 3, nodes="lobatto", is_curl=True)


def _projected_viscosity(space: Space) -> sp.Expr:
    return Space(space.dim, space.degree, nodes="samples").field("nu_h")


def _correction(space: Space) -> sp.Matrix:
    """Q = div(2 nu eps) + curl(nu curl u): the part of the viscous term that is not solenoidal."""
    return 2 * grad(space.field("u")).T * grad(_projected_viscosity(space))


def viscous_vorticity(space: Space) -> Form:
    """nu curl u"""
    target = Stored("vorticity", "cell", vorticity_space(space).components, polynomial=True, is_curl=True)
    return Form(stores=((target, _projected_viscosity(space) * curl(space.field("u"))),))


def stress_correction(space: Space) -> Form:
    """Adds Q to the acceleration whose divergence drives the pressure.

    Q is explicit. It fades where momentum diffuses, in one step, across the length over which nu changes.
    """
    acceleration, nu = Stored("acceleration", "cell", space.dim, polynomial=True), _projected_viscosity(space)
    steepness, allowed = dot(grad(nu), grad(nu)), STABLE_STIFFNESS * MASS * positive_part(nu)
    share = if_positive(steepness - allowed, allowed / steepness, 1)
    return Form(stores=((acceleration, acceleration.value + share * _correction(space)),))


def pressure_flux(space: Space, corrected: bool) -> Form:
    """The normal component of the momentum equation, where the pressure is not given."""
    q, nu_omega = pressure_space(space).test("q"), vorticity_space(space).field("vorticity")
    flux = -MASS * DIRICHLET * given_velocity(space.dim) - curl(nu_omega)
    if not corrected:  # or else the acceleration holds it
        flux += _correction(space)
    return Form(boundary=(1 - OPEN) * q * dot(normal(space.dim), flux))


def convective_pressure_flux(space: Space) -> Form:
    q, u = pressure_space(space).test("q"), space.field("u")
    return Form(boundary=SCALE * (1 - OPEN) * q * dot(normal(space.dim), grad(u) * u))
