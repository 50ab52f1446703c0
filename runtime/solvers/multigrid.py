"""hp-multigrid in single precision: discontinuous degree p, continuous degrees p, p / 2, ... 1, coarser meshes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rheodg.codegen.recipe import FormRecipe
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Data, Grid
from rheodg.runtime.solvers.assembled import AssembledLevel
from rheodg.runtime.solvers.levels import (
    ContinuousLevel,
    DiscontinuousLevel,
    Smoothing,
    continuous_recipe,
)

ON_DISCONTINUOUS = Smoothing(degree=3, width=8)
ON_CONTINUOUS = Smoothing(degree=3, width=8)


@dataclass(frozen=True)
class Elliptic:
    """A homogeneous operator, as multigrid needs to know it."""

    name: str
    recipe: FormRecipe
    coefficients: Data  # stored values and parameters, in double precision
    boundary: Callable[[Grid], Data]  # the kinds of the boundary faces, and zero data
    fixed: np.ndarray  # [boundary face, component]: the value is given
    floats: bool = False  # constants have no energy but through the boundary


class Multigrid:
    """Keeps its own copy of the coefficients, so it stays one linear operator from one refresh to the next."""

    def __init__(self, grid: Grid, problem: Elliptic) -> None:
        self.grid, self.problem = grid, problem
        self.top = DiscontinuousLevel(grid.single, problem.recipe)
        self._levels: list[Any] = []
        self._alone: Smoothing | None = None
        self._converter = {to: self._convert(grid.shape(self.top.space), to) for to in ("float", "double")}

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        batches = self.grid.single.batches
        self._converter["float"](batches, single=self.top.rhs, wide=residual)
        self._converter["double"](batches, single=self.top.solve(self._alone is not None), wide=result)

    def refresh(self, alone: Smoothing | None = None, caution: float = 1.0) -> None:
        """`alone` asks for that polynomial on the top level, and no coarser ones."""
        self._alone = alone
        if not alone and not self._levels:
            self._add_levels()
        self._take_coefficients()
        self._tune(self.top, alone or ON_DISCONTINUOUS, caution)
        for level in [] if alone else self._levels:
            self._coarsen_coefficients(level)
            if isinstance(level, ContinuousLevel):
                self._tune(level, ON_CONTINUOUS, caution)
            else:
                level.refresh()

    def _tune(
        self, level: DiscontinuousLevel | ContinuousLevel, smoothing: Smoothing, caution: float
    ) -> None:
        largest = caution * level.refresh()
        level.smoother.aim(largest / smoothing.width, largest, smoothing.degree)

    def _add_levels(self) -> None:
        grid, problem, degree = self.grid.single, self.problem, self.top.space.degree
        while degree > 1:
            self._levels.append(
                ContinuousLevel(grid, continuous_recipe(problem.recipe, degree), problem.fixed)
            )
            degree //= 2
        linear = continuous_recipe(problem.recipe, 1)
        self._levels.append(AssembledLevel(grid, linear, problem.fixed, problem.floats, problem.name))
        for finer, coarser in zip([self.top, *self._levels], self._levels):
            finer.connect(coarser)

    def _convert(self, shape: tuple[int, ...], to: str) -> Any:
        parts = self.grid.single.lanes // self.grid.lanes
        return self.grid.program("movement.convert", int(np.prod(shape)), parts, to)

    def _take_coefficients(self) -> None:
        single, data, source = self.grid.single, self.top.data, self.problem.coefficients
        if not data:
            data |= self.problem.boundary(single)
        for argument in self.top.operator.kernel.signature.arguments:
            if argument.role == "parameter":
                data[argument.name] = source[argument.name]
            elif argument.role == "stored" and argument.name in source:
                if argument.name not in data:
                    data[argument.name] = single.zeros(*argument.shape)
                convert = self._convert(argument.shape, "float")
                convert(single.batches, single=data[argument.name], wide=source[argument.name])

    def _coarsen_coefficients(self, level: Any) -> None:
        single, fine = self.grid.single, self.top
        for argument in level.operator.kernel.signature.arguments:
            name, varies = argument.name, len(argument.shape) > 1
            if argument.role == "stored" and varies and level.space.degree < fine.space.degree:
                spaces = (
                    replace(s.space, components=argument.shape[0], nodes="gauss") for s in (level, fine)
                )
                target: Array = level.data[name] if name in level.data else single.zeros(*argument.shape)
                single.program("levels.coarsen_coefficient", *spaces)(
                    single.batches, source=fine.data[name], result=target
                )
                level.data[name] = target
            elif argument.role in ("stored", "parameter"):
                level.data[name] = fine.data[name]
