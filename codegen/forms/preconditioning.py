"""Simpler stand-ins for an operator, derived from its form."""

import sympy as sp

from rheodg.codegen.forms.convection import transport_velocity
from rheodg.codegen.forms.courant import reference_velocity
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.momentum import momentum
from rheodg.codegen.forms.penalty import CELL_SIZE
from rheodg.codegen.forms.viscous import NU
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot, grad
from rheodg.codegen.language.terminals import Space

UPWIND_VISCOSITY = sp.Rational(3, 20)


def momentum_block(space: Space, skew: bool) -> Form:
    """How one component acts on itself within a cell, averaged over the components."""
    return momentum(space, skew, False).block()


def streamline_time(w: sp.Matrix, nu: sp.Expr, degree: int, geometry: str) -> sp.Expr:
    crossing, speed_squared = degree * reference_velocity(w, geometry), dot(w, w) + sp.Float(1e-30)
    return sp.Max(0, 1 / (2 * sp.sqrt(dot(crossing, crossing) + sp.Float(1e-30))) - nu / speed_squared)


def upwinded_momentum(space: Space, skew: bool, geometry: str) -> Form:
    """With streamline diffusion where viscosity does not suffice: continuous levels have no upwind flux."""
    v, u, w = space.test(), space.field("u"), transport_velocity(space.dim)
    time = streamline_time(w, NU.value, space.degree, geometry)
    return momentum(space, skew, False) + Form(cell=time * dot(grad(v) * w, grad(u) * w))


def fluidity_mass(space: Space, convects: bool) -> Form:
    """(q, p / 2 nu), which stands for the Schur complement where viscosity dominates.

    Between neighbouring nodes, the upwind flux acts as a viscosity too.
    """
    pressure, w = pressure_space(space), transport_velocity(space.dim)
    upwind = UPWIND_VISCOSITY * sp.sqrt(dot(w, w)) * CELL_SIZE / space.degree if convects else 0
    return Form(
        cell=pressure.test("q") * pressure.field("u") / (2 * NU.value + upwind), points=space.degree + 1
    )
