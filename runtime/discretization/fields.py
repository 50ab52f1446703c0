"""Fields that users give as formulas, evaluated with numpy."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from rheodg.codegen.symbols import COORDINATES, TIME


class Formulas:
    def __init__(self, expressions: Sequence[sp.Basic]) -> None:
        self._count = len(expressions)
        self.is_steady = not any(sp.S(expression).has(TIME) for expression in expressions)
        # numpy stacks the operands of these, which must then be of one shape.
        self._stacks = any(sp.S(e).has(sp.And, sp.Or, sp.ITE) for e in expressions)
        modules = ["scipy", "numpy"] if any(sp.S(e).has(sp.erf) for e in expressions) else ["numpy"]
        self._function = sp.lambdify(
            [*COORDINATES, TIME], list(expressions), modules, cse=True, docstring_limit=0
        )

    def __call__(self, points: np.ndarray, time: float = 0.0) -> np.ndarray:
        """[cell, component, ...] at points [cell, coordinate, ...]"""
        x = [*np.moveaxis(points, 1, 0), np.float64(0)][:3]
        arguments = np.broadcast_arrays(*x, time) if self._stacks else [*x, np.float64(time)]
        result = np.empty((len(points), self._count, *points.shape[2:]))
        with np.errstate(all="ignore"):  # both branches of a condition are evaluated
            for component, values in enumerate(self._function(*arguments)):
                result[:, component] = values
        return result
