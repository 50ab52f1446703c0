"""How fast the flow crosses cells."""

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.language import dot
from rheodg.codegen.terminals import Space, Stored


def crossing_rate(space: Space, geometry: str) -> Form:
    """Stores |J^-1 u|^2."""
    dim = space.dim
    if geometry == "cartesian":
        inverse = sp.diag(*Stored("inverse_size", "cell", dim, constant=True, is_geometry=True).value)
    else:
        inverse = Stored("inverse_jacobian", "cell", dim * dim, is_geometry=True).value.reshape(dim, dim)
    reference = inverse * space.field("u")
    return Form(stores=((Stored("result", "cell"), dot(reference, reference)),))
