"""The viscous term for Newton's method on steep laws, whose stress hardly rises with the shear rate.

At a yield surface the strain's trace is all error, and says nothing of the stress. V then weights its penalty
and its symmetry term with a viscosity that is off by any factor. Here the law acts on the face's whole
strain, jump included, so that a jump as small as that error carries any stress up to the yield stress.
There is no symmetry term: it would put a share of the yield stress into the fluid beside the face.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from rheodg.codegen.forms.boundary import given_traction, given_velocity, velocity_jump
from rheodg.codegen.forms.momentum import transport
from rheodg.codegen.forms.newton import CONVECTION_SHARE, convection_jacobian, linearized, slope_at, trust
from rheodg.codegen.forms.penalty import CELL_SIZE
from rheodg.codegen.forms.viscosity import law_of
from rheodg.codegen.forms.viscous import MASS, incomplete_stress, twice_strain
from rheodg.codegen.language.form import REGIONS, Form
from rheodg.codegen.language.operators import average, dot, if_positive, jump, normal, penalty
from rheodg.codegen.language.terminals import Region, Space, Stored

GRIP = sp.Symbol("grip", real=True)  # a factor on the penalty
MOST_TRUST = sp.Symbol("most_trust", real=True)
ROUND_OFF = sp.Float(1e-15)


@dataclass(frozen=True)
class Points:
    """Where the law is evaluated."""

    region: Region
    strain: Callable[[sp.Matrix], sp.Matrix]  # twice that

    def stored(self, name: str) -> Stored:
        return Stored(stored_name(name, self.region), self.region, parity=int(self.region == "face"))


def stored_name(name: str, region: Region) -> str:
    return f"{name}_on_{region}"


def _with_jump(strain: sp.Matrix, u_jump: sp.Matrix, degree: int) -> sp.Matrix:
    across = GRIP * penalty(degree) * u_jump * normal(u_jump.rows).T
    return strain - across - across.T


def boundary_strain(u: sp.Matrix, degree: int) -> sp.Matrix:
    return _with_jump(twice_strain(u), velocity_jump(u), degree)


def _points(degree: int) -> list[Points]:
    strains = (
        twice_strain,
        lambda u: _with_jump(average(twice_strain(u)), jump(u), degree),
        lambda u: boundary_strain(u, degree),
    )
    return [Points(*pair) for pair in zip(REGIONS, strains)]


def steep_viscosity(space: Space, formula: sp.Expr) -> Form:
    """Stores the law in cells, on faces and on the boundary."""
    u = space.field("u")
    return Form(
        stores=tuple((at.stored("nu"), law_of(formula, at.strain(u))) for at in _points(space.degree))
    )


def steep_slopes(space: Space, formula: sp.Expr, slips: bool = False) -> Form:
    """Stores the law's slopes, each times a trust, as `viscosity_slopes` does, but at most `most_trust`.

    Where the fluid `slips`, the step has changed the given velocity too.
    """
    earlier = dict(zip(given_velocity(space.dim), Stored("earlier_velocity", "boundary", space.dim).value))
    u, step, stores = space.field("u"), space.field("step"), []
    for at in _points(space.degree):
        now, before = at.strain(u), at.strain(u - step).xreplace(earlier if slips else {})
        share = trust(formula, now, before, at.stored("trust").value)
        share = if_positive(share - MOST_TRUST, MOST_TRUST, share)
        # A slope is unbounded at rest, and would meet the Jacobian's other rounding of a strain that is zero.
        is_strained = dot(now, now) - ROUND_OFF**2 * dot(u, u) / CELL_SIZE**2
        slope = if_positive(is_strained, share * slope_at(formula, now), 0)
        stores += [(at.stored("trust"), share), (at.stored("slope"), slope)]
    return Form(stores=tuple(stores))


def steep_momentum(space: Space, transports: bool, skew: bool, mirrored: bool) -> Form:
    """mass M + V (+ C), with the viscosities read from storage."""
    u, nu = space.field("u"), [at.stored("nu").value for at in _points(space.degree)]
    form = Form(cell=MASS * dot(space.test(), u)) + incomplete_stress(space, u, GRIP, *nu)
    return form + transport(space, skew, mirrored) if transports else form


def steep_linearization(
    space: Space, transports: bool, skew: bool, in_transport: bool, slips: bool = False
) -> Form:
    """The homogeneous operator, and its change with the viscosities and perhaps the transport velocity.

    Where the fluid `slips`, the change of the boundary's viscosity is left to `slip_linearization`.
    """
    form = steep_momentum(space, transports, skew, in_transport)
    form = form.without(given_velocity(space.dim), given_traction(space.dim))
    form = form + CONVECTION_SHARE * convection_jacobian(space, skew) if in_transport else form
    w = space.field("w")
    nu = [at.stored("slope").value * dot(at.strain(w), at.strain(w)) / 2 for at in _points(space.degree)]
    nu[-1] *= int(not slips)
    return form + linearized(incomplete_stress(space, space.field("state"), GRIP, *nu), space)
