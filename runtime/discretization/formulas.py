"""Fields that users give as formulas, evaluated with numpy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from rheodg.codegen.language.symbols import COORDINATES, TIME


def as_numpy(symbols: Sequence[sp.Symbol], expressions: Sequence[sp.Basic]) -> Callable[..., list[Any]]:
    """A function of arrays that broadcast. A constant comes back as a number."""
    # numpy stacks the operands of these, which must then be of one shape.
    stacks = any(sp.S(e).has(sp.And, sp.Or, sp.ITE) for e in expressions)
    modules = ["scipy", "numpy"] if any(sp.S(e).has(sp.erf) for e in expressions) else ["numpy"]
    function = sp.lambdify(symbols, list(expressions), modules, cse=True, docstring_limit=0)

    def evaluate(*arguments: Any) -> list[Any]:
        with np.errstate(all="ignore"):  # both branches of a condition are evaluated
            return list(function(*(np.broadcast_arrays(*arguments) if stacks else arguments)))

    return evaluate


class Formulas:
    def __init__(self, expressions: Sequence[sp.Basic]) -> None:
        self._count, self._function = len(expressions), as_numpy([*COORDINATES, TIME], expressions)
        self.is_steady = not any(sp.S(expression).has(TIME) for expression in expressions)

    def __call__(self, points: np.ndarray, time: float = 0.0) -> np.ndarray:
        """[cell, component, ...] at points [cell, coordinate, ...]"""
        x = [*np.moveaxis(points, 1, 0), np.float64(0)][:3]
        result = np.empty((len(points), self._count, *points.shape[2:]))
        for component, values in enumerate(self._function(*x, np.float64(time))):
            result[:, component] = values
        return result
