"""What the fluid does to its boundary."""

import sympy as sp

from rheodg.codegen.forms.boundary import pressure_jump, velocity_jump
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.steep import GRIP, boundary_strain
from rheodg.codegen.forms.viscosity import law_of
from rheodg.codegen.forms.viscous import boundary_traction, penalty_traction, twice_strain
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import normal
from rheodg.codegen.language.terminals import Space, Stored


def boundary_load(space: Space, formula: sp.Expr, steep: bool) -> Form:
    """The fluid's force on a unit of boundary area: the numerical fluxes of G and V."""
    u, p = space.field("u"), pressure_space(space).field("p")
    nu = law_of(formula, boundary_strain(u, space.degree) if steep else twice_strain(u))
    held_back = (GRIP if steep else 1) * nu * penalty_traction(velocity_jump(u), space.degree)
    traction = boundary_traction(u, nu) - held_back
    load = (p - pressure_jump(p) / 2) * normal(space.dim) - traction
    return Form(stores=((Stored("result", "boundary", space.dim), load),))
