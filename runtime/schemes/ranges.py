"""The range that a carried field cannot leave, by the maximum principle. Laws see nothing beyond it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from rheodg.codegen.language.symbols import TIME, Carried
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.problem import Scalar

Range = tuple[float, float]
FRACTION = 0.0, 1.0
CLOSER_LOOK = {2: 64, 3: 24}  # intervals across a cell


def extremes(grid: Grid, formula: sp.Expr, degree: int) -> Range:
    """Over the domain at t = 0. The cells with the extremes are looked at closely."""
    if formula.is_number:
        return float(formula), float(formula)
    function, slots, ends = Formulas([formula]), grid.mesh.filled, [(math.inf, -math.inf)]
    for run in grid.geometry.runs(len(slots)):
        values = function(grid.geometry.positions(slots[run], grid.cell.lattice(degree + 1)))
        values = np.nan_to_num(values.reshape(len(values), -1), nan=np.nanmean(values))
        cells = slots[run][[values.min(axis=1).argmin(), values.max(axis=1).argmax()]]
        close = function(grid.geometry.positions(cells, grid.cell.lattice(CLOSER_LOOK[grid.dim])))
        ends += [(np.nanmin(each), np.nanmax(each)) for each in (values, close)]
    least, most = np.concatenate(grid.comm.allgather(ends)).T
    return float(least.min()), float(most.max())


def invariant(scalars: Sequence[Scalar], given: Sequence[Range]) -> list[Range]:
    """The narrowest ranges that hold the `given` ones, and at whose ends each source points inward.

    An end is the given one, that of a fraction, or none.
    """
    ranges = {scalar.symbol: list(ends) for scalar, ends in zip(scalars, given)}
    has_widened = True
    while has_widened:
        has_widened = False
        for scalar, (side, inward) in ((each, pair) for each in scalars for pair in enumerate((1, -1))):
            ends, source = ranges[scalar.symbol], _with_numbers(scalar)
            floors = tuple((symbol, ranges[symbol][0]) for symbol in source.atoms(Carried) - {scalar.symbol})
            is_heated = bool(scalar.heating and side)
            at_end = ends[side] if source.has(scalar.symbol) else 0.0
            if math.isfinite(ends[side]) and (
                is_heated or not _is_not_negative(inward * source, scalar.symbol, at_end, floors)
            ):
                beyond = [end for end in FRACTION if inward * (ends[side] - end) > 0]
                ends[side], has_widened = (
                    min(beyond, key=lambda end: -inward * end, default=-inward * math.inf),
                    True,
                )
    return [
        (max(least, scalar.limits[0]), min(most, scalar.limits[1]))
        for scalar, (least, most) in zip(scalars, ranges.values())
    ]


def _with_numbers(scalar: Scalar) -> sp.Expr:
    return _exact(scalar.source.formula, tuple(scalar.source.parameters.items()))


@lru_cache
def _exact(formula: sp.Expr, parameters: tuple[tuple[str, float], ...]) -> sp.Expr:
    """With fractions, so that terms which cancel leave no round-off."""
    values = {sp.Symbol(name, real=True): sp.Rational(repr(value)) for name, value in parameters}
    return formula.xreplace(values | {TIME: sp.Dummy(nonnegative=True)})


@lru_cache
def _is_not_negative(
    source: sp.Expr, own: Carried, value: float, floors: tuple[tuple[Carried, float], ...]
) -> bool:
    """By proof, since samples could miss a small source."""
    values = {own: sp.Rational(repr(value))}
    for symbol, least in floors:
        if math.isfinite(least):
            values[symbol] = sp.Rational(repr(least)) + sp.Dummy(nonnegative=True)
    return bool(source.xreplace(values).is_nonnegative)
