"""Simpler stand-ins for an operator, derived from its form."""

from dataclasses import replace

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.forms.convection import transport_velocity
from rheodg.codegen.forms.courant import reference_velocity
from rheodg.codegen.forms.momentum import momentum
from rheodg.codegen.forms.viscous import NU
from rheodg.codegen.language import dot, grad
from rheodg.codegen.terminals import Field, Space, Terminal


def momentum_block(space: Space, skew: bool) -> Form:
    """How one component acts on itself within a cell, averaged over the components."""
    form = momentum(space, skew, False)

    def part(component: int) -> Form:
        scalars: dict[Terminal, sp.Expr] = {}
        for terminal in form.terminals:
            if isinstance(field := (access := terminal.access).source, Field):
                source = replace(field, space=replace(space, components=1))
                is_kept = access.component == component and not access.exterior
                scalars[terminal] = Terminal(replace(access, source=source, component=0)) * int(is_kept)
        return form.map(lambda integrand: integrand.xreplace(scalars))

    return sp.Rational(1, space.dim) * sum(map(part, range(1, space.dim)), part(0))


def upwinded_momentum(space: Space, skew: bool, geometry: str) -> Form:
    """With streamline diffusion where viscosity does not suffice: continuous levels have no upwind flux."""
    v, u, w = space.test(), space.field("u"), transport_velocity(space.dim)
    crossing = space.degree * reference_velocity(w, geometry)
    speed_squared = dot(w, w) + sp.Float(1e-30)
    time = sp.Max(0, 1 / (2 * sp.sqrt(dot(crossing, crossing) + sp.Float(1e-30))) - NU.value / speed_squared)
    return momentum(space, skew, False) + Form(cell=time * dot(grad(v) * w, grad(u) * w))
