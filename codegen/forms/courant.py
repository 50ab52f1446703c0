"""How fast the flow crosses cells."""

import sympy as sp

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import dot
from rheodg.codegen.language.terminals import Space, Stored


def reference_velocity(u: sp.Matrix, geometry: str) -> sp.Matrix:
    """J^-1 u"""
    dim = u.rows
    if geometry == "cartesian":
        return sp.diag(*Stored("inverse_size", "cell", dim, constant=True, is_geometry=True).value) * u
    return Stored("inverse_jacobian", "cell", dim * dim, is_geometry=True).value.reshape(dim, dim) * u


def crossing_rate(space: Space, geometry: str) -> Form:
    """Stores |J^-1 u|^2."""
    reference = reference_velocity(space.field("u"), geometry)
    return Form(stores=((Stored("result", "cell"), dot(reference, reference)),))
