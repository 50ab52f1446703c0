"""The body force: the case's own, or else the one that its exact solution needs."""

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.problem import Problem


class BodyForce:
    def __init__(self, grid: Grid, space: Space, problem: Problem) -> None:
        self._grid, self._space, force = grid, space, problem.body_force
        if force is None and problem.exact:
            force = problem.exact.body_force(
                problem.law, problem.time.steady, problem.method.convection != "none"
            )
        self._formulas = Formulas(force) if force else None
        self._positions = grid.positions(space) if force else np.empty(0)
        self._values: np.ndarray | None = None

    def add(self, time: float, acceleration: np.ndarray) -> None:
        if self._formulas:
            if self._values is None or not self._formulas.is_steady:
                self._values = self._grid.project(self._formulas(self._positions, time), self._space)
            acceleration += self._values
