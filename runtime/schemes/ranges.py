"""The range that a carried field cannot leave, by the maximum principle. Laws see nothing beyond it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from rheodg.codegen.language.symbols import TIME, Carried
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.equation import Equation
from rheodg.runtime.schemes.problem import Scalar

Range = tuple[float, float]
FRACTION = 0.0, 1.0
UNBOUNDED = 1e300  # kernels are compiled for finite numbers
OVERSHOOT = 0.02  # of the range, in a cell's mean
CANDIDATES = 8  # cells: those around a vertex
CLOSER_LOOK = {2: 64, 3: 12}  # intervals across a cell


class Ranges:
    """It writes them to `arguments`, which the laws' kernels read."""

    def __init__(self, equations: list[Equation], arguments: dict[str, Any]) -> None:
        self._equations, self._arguments = equations, arguments
        # Of the initial values, and of the boundary's data so far.
        self._accepted = {
            each: extremes(each.grid, each.scalar.initial, each.field.space.degree) for each in equations
        }
        self._has_other_fields = False
        self._update()

    def follow(self) -> None:
        """Takes in the boundary's present data."""
        if self._has_other_fields:
            self._accepted = {each: _with_field(ends, each) for each, ends in self._given.items()}
        if self._has_other_fields or any(each.exchanges.varies for each in self._equations):
            self._has_other_fields = False
            self._update()

    def accept(self) -> None:
        self._accepted = self._given

    def state(self) -> dict[str, np.ndarray]:
        return {f"range_{each.field.name}": np.array(ends) for each, ends in self._accepted.items()}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        """Fields that come before the first step are another run's."""
        for each, (name, ends) in zip(self._equations, self.state().items()):
            self._accepted[each] = _joined(self._accepted[each], scalars.get(name, ends).tolist())
        self._has_other_fields = not scalars["steps"]
        self._update()

    def _update(self) -> None:
        self._given = {
            each: _joined(ends, each.exchanges.extremes()) for each, ends in self._accepted.items()
        }
        scalars = [each.scalar for each in self._equations]
        self.reachable = dict(zip(self._equations, invariant(scalars, list(self._given.values()))))
        for scalar, ends in zip(scalars, self.reachable.values()):
            values = np.clip(ends, *scalar.limits).clip(-UNBOUNDED, UNBOUNDED).tolist()
            self._arguments.update(zip((symbol.name for symbol in scalar.symbol.range), values))


def _joined(first: Range, second: Range) -> Range:
    return min(first[0], second[0]), max(first[1], second[1])


def _with_field(ends: Range, equation: Equation) -> Range:
    """Widened where the field's cell means lie beyond it by more than an overshoot."""
    grid, field = equation.grid, equation.field
    values = grid.to_slots(field.level(), (math.prod(grid.shape(field.space)),))[grid.mesh.filled]
    own = [(-part.min(initial=np.inf), part.max(initial=-np.inf)) for part in (values.mean(axis=1), values)]
    (low, high), (lowest, highest) = (np.max(grid.comm.allgather(own), axis=0) * [-1, 1]).tolist()
    slack = OVERSHOOT * (high - low)
    return lowest if low < ends[0] - slack else ends[0], highest if high > ends[1] + slack else ends[1]


def extremes(grid: Grid, formula: sp.Expr, degree: int) -> Range:
    """Over the domain at t = 0. The cells with the extremes are looked at closely."""
    if formula.is_number:
        return float(formula), float(formula)
    function, slots, ends = Formulas([formula]), grid.mesh.filled, [(math.inf, -math.inf)]
    for run in grid.geometry.runs(len(slots)):
        values = function(grid.geometry.positions(slots[run], grid.cell.lattice(degree + 1)))
        values = np.nan_to_num(values.reshape(len(values), -1), nan=np.nanmean(values))
        lowest, highest = values.min(axis=1).argsort(), values.max(axis=1).argsort()
        cells = slots[run][np.append(lowest[:CANDIDATES], highest[-CANDIDATES:])]
        close = function(grid.geometry.positions(cells, grid.cell.lattice(CLOSER_LOOK[grid.dim])))
        ends += [(np.nanmin(each), np.nanmax(each)) for each in (values, close)]
    least, most = np.concatenate(grid.comm.allgather(ends)).T
    return float(least.min()), float(most.max())


def invariant(scalars: Sequence[Scalar], given: Sequence[Range]) -> list[Range]:
    """The narrowest ranges that hold the `given` ones, and at whose ends each source points inward.

    An end is the given one, that of a fraction, or none.
    """
    ranges = {scalar.symbol: list(ends) for scalar, ends in zip(scalars, given)}

    def is_passed(scalar: Scalar, side: int) -> bool:
        source, end = _with_numbers(scalar), ranges[scalar.symbol][side]
        floors = tuple((symbol, ranges[symbol][0]) for symbol in source.atoms(Carried) - {scalar.symbol})
        if not math.isfinite(end) or (scalar.heating and side):
            return math.isfinite(end)
        return not _is_not_negative(
            (1, -1)[side] * source, scalar.symbol, end * source.has(scalar.symbol), floors
        )

    while passed := [
        (scalar.symbol, side) for scalar in scalars for side in (0, 1) if is_passed(scalar, side)
    ]:
        for symbol, side in passed:
            ends = ranges[symbol]
            beyond = [end for end in (-math.inf, *FRACTION, math.inf) if (end < ends[0], end > ends[1])[side]]
            ends[side] = beyond[side - 1]
    return [(least, most) for least, most in ranges.values()]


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
