"""A law, evaluated at the quadrature points."""

from functools import reduce

import sympy as sp

from rheodg.codegen.forms.laws.law import PARAMETER_PREFIX
from rheodg.codegen.forms.viscous import NU, NU_FACE, twice_strain
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import (
    IS_INTERIOR,
    Named,
    average,
    dot,
    if_positive,
    normal_derivative,
    penalty,
    plus,
)
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME, Carried
from rheodg.codegen.language.terminals import Field, Space, Stored, terminals

AT_REST = sp.Float(1e-100)  # under the root, so that derivatives are finite at rest
STIFFEST_FACE = 6  # times the viscosity beside it


class shear_rate_squared(Named):
    is_nonnegative = True  # or else sympy takes a law's abs() for that of a complex number


class fmax(sp.Function):
    """sympy's own Max takes seconds to compare long operands, at every substitution."""

    is_real = True


class fmin(sp.Function):
    is_real = True


def _rate_of(strain: sp.Matrix) -> sp.Expr:
    return sp.sqrt(shear_rate_squared(dot(strain, strain) / 2) + AT_REST)


def shear_rate(u: sp.Matrix) -> sp.Expr:
    return _rate_of(twice_strain(u))


def with_exponentials(formula: sp.Expr) -> sp.Expr:
    """For powers of a positive base. That is nearly twice as fast as `pow`, and serves the derivative too."""
    moving = {SHEAR_RATE: sp.Dummy(positive=True)}  # by AT_REST
    return formula.replace(
        lambda node: node.is_Pow and not node.exp.is_number and node.base.xreplace(moving).is_positive,
        lambda power: sp.exp(power.exp * sp.log(power.base)),
    )


def law_at(formula: sp.Expr, u: sp.Matrix) -> sp.Expr:
    return law_of(formula, twice_strain(u))


def law_of(formula: sp.Expr, strain: sp.Matrix) -> sp.Expr:
    """Of twice the strain rate."""
    carried = {symbol: _within_range(symbol, strain) for symbol in formula.atoms(Carried)}
    parameters = formula.free_symbols - {SHEAR_RATE, TIME, *COORDINATES, *carried}
    renamed = {symbol: sp.Symbol(PARAMETER_PREFIX + symbol.name, real=True) for symbol in parameters}
    formula = with_exponentials(formula)
    for slow, quick in ((sp.Max, fmax), (sp.Min, fmin)):
        formula = formula.replace(slow, lambda *operands, quick=quick: reduce(quick, operands))
    return formula.xreplace(renamed | carried | {SHEAR_RATE: _rate_of(strain)})


def _within_range(symbol: Carried, strain: sp.Matrix) -> sp.Expr:
    """It has the velocity's degree, and is a mean across a face if the strain is. No overshoot passes."""
    leaves = [leaf.access for leaf in terminals(strain)]
    velocity = next(leaf.source.space for leaf in leaves if isinstance(leaf.source, Field))
    value, (least, most) = Space(velocity.dim, velocity.degree).field(symbol.name), symbol.range
    value = average(value) if any(leaf.exterior for leaf in leaves) else value
    return fmin(fmax(value, least), most)


def harmonic_mean(nu: sp.Expr) -> sp.Expr:
    return 2 * nu * plus(nu) / (nu + plus(nu))


def viscosity(space: Space, formula: sp.Expr) -> Form:
    nu = law_at(formula, space.field("u"))
    on_face = if_positive(IS_INTERIOR, harmonic_mean(nu), nu)
    return Form(stores=((NU, nu), (NU_FACE, on_face)), points=space.degree + 1, dim=space.dim)


def fluidity(space: Space) -> Form:
    """1 / nu"""
    return Form(
        stores=((Stored("fluidity", "cell", polynomial=True), 1 / NU.value),),
        points=space.degree + 1,
        dim=space.dim,
    )


def bounded_face_viscosity(space: Space) -> Form:
    """Bounds a face's viscosity by that at about the nearest points inside its cells.

    Where the shear rate passes through zero on a face, it could be so much larger that V is indefinite.
    """
    value = Space(space.dim, space.degree).field("fluidity")
    change = 4 * normal_derivative(value) / penalty(space.degree)
    inside = _larger(value, -value) + _larger(change, -change)
    bound = STIFFEST_FACE / if_positive(IS_INTERIOR, _larger(inside, plus(inside)), inside)
    return Form(stores=((NU_FACE, if_positive(NU_FACE.value - bound, bound, NU_FACE.value)),))


def _larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return if_positive(a - b, a, b)
