"""What a run reports of each step. A test function that is constant in a cell gives the cell's integrals."""

import sympy as sp

from rheodg.codegen.forms.boundary import DO_NOTHING, pressure_jump, velocity_average
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import div, dot, normal
from rheodg.codegen.language.terminals import Space, Stored


def _integrals(space: Space, integrands: list[sp.Expr], points: int = 0) -> Form:
    return Form(cell=dot(Space(space.dim, 0, len(integrands)).test(), sp.Matrix(integrands)), points=points)


def energy_and_divergence(space: Space) -> Form:
    u = space.field("u")
    return _integrals(space, [dot(u, u) / 2, div(u) ** 2])


def error_points(degree: int) -> int:
    return degree + 3


def error_norms(space: Space) -> Form:
    """The squares of both errors and of both exact fields, then the pressure's error itself."""
    u, pressure = Stored("exact_velocity", "cell", space.dim).value, Stored("exact_pressure", "cell").value
    u_error = space.field("u") - u
    p_error = pressure_space(space).field("p") + sp.Symbol("shift", real=True) - pressure
    integrands = [dot(u_error, u_error), p_error**2, dot(u, u), pressure**2, p_error]
    return _integrals(space, integrands, error_points(space.degree))


def speed_and_pressure(space: Space) -> Form:
    """D's numerical flux, and the pressure: G's flux on outlets, which errs far less than the trace.

    Under a given traction the trace is taken, since the coupled scheme fixes only the whole stress there.
    """
    u, p = space.field("u"), pressure_space(space).field("p")
    values = sp.Matrix([dot(velocity_average(u), normal(space.dim)), p - DO_NOTHING * pressure_jump(p) / 2])
    return Form(stores=((Stored("result", "boundary", 2), values),))
