"""The matrix-free levels of multigrid, in single precision. They pass each other values cell by cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rheodg.codegen.kernels.recipe import FormRecipe, Routine
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.continuous import Continuous
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import Jacobi, space_of
from rheodg.runtime.solvers.smoother import Chebyshev

Mend = Callable[[Grid, Array, Array], None]  # adds to the result what the form cannot say


@dataclass(frozen=True)
class Smoothing:
    degree: int
    width: float  # the largest eigenvalue that is damped, over the smallest


class Coarser(Protocol):
    space: Space
    rhs: Array  # each cell's part of it

    def solve(self) -> Array: ...


def continuous_recipe(recipe: FormRecipe, degree: int, points: int = 0) -> FormRecipe:
    space = replace(space_of(recipe), degree=degree, nodes="lobatto")
    return replace(recipe, arguments=(space, *recipe.arguments[1:]), cells_only=True, points=points)


class _Level:
    smoother: Chebyshev

    def __init__(self, grid: Grid, recipe: FormRecipe) -> None:
        self.grid, self.space = grid, space_of(recipe)
        self.data: dict[str, Any] = {}
        self.operator = grid.operator(recipe, self.data)
        self._combine = grid.program(Routine.COMBINE)
        self.rhs = grid.zeros(*grid.shape(self.space))
        self.coarser: Coarser | None = None

    def connect(self, coarser: Coarser) -> None:
        spaces, self.coarser = (coarser.space, self.space), coarser
        self._restrict = self.grid.program(Routine.RESTRICT, *spaces)
        self._prolong = self.grid.program(Routine.PROLONG, *spaces, self.space.nodes == "gauss")

    def _sum(self, first: Array, weight: float, second: Array, result: Array) -> None:
        count = first.size // self.grid.lanes
        self._combine(
            count, first=first, first_weight=1.0, second=second, second_weight=weight, result=result
        )

    def _coarse_correction(self, applied: Array, residual: Array, result: Array) -> None:
        assert self.coarser is not None
        self._sum(self.rhs, -1.0, applied, residual)
        self._restrict(self.grid.batches, source=residual, result=self.coarser.rhs)
        self._prolong(self.grid.batches, source=self.coarser.solve(), result=result)


class DiscontinuousLevel(_Level):
    def __init__(self, grid: Grid, recipe: FormRecipe, mend: Mend | None = None) -> None:
        super().__init__(grid, recipe)
        self._mend = mend
        self.smoother = Chebyshev(grid, grid.size(self.space), self._apply)

    def solve(self, alone: bool = False) -> Array:
        smoother = self.smoother
        smoother.smooth(self.rhs, from_zero=True)
        if not alone:
            self._apply(smoother.solution, smoother.applied)
            self._coarse_correction(smoother.applied, smoother.spare, smoother.solution)
            smoother.smooth(self.rhs, from_zero=False)
        return smoother.solution

    def _apply(self, source: Array, result: Array) -> None:
        self.operator(u=source, result=result)
        if self._mend:
            self._mend(self.grid, source, result)


class ContinuousLevel(_Level):
    def __init__(self, grid: Grid, recipe: FormRecipe, fixed: np.ndarray) -> None:
        super().__init__(grid, recipe)
        self._diagonal = grid.operator(replace(recipe, kind="diagonal"), self.data)
        self._nodes = Continuous(grid, self.space, fixed)
        self.smoother = Chebyshev(grid, self._nodes.size, self._apply)
        self._jacobi = Jacobi(grid, self._nodes.size, self._nodes.size // grid.lanes, Routine.POINT_UPDATE)
        self._invert, self._is_free = grid.program(Routine.INVERT_DIAGONAL, True), self._nodes.vector()
        grid.backend.write(self._is_free, ~self._nodes.is_fixed.ravel())
        self._assembled = self._nodes.vector()
        self._cells, self._applied = (grid.zeros(*grid.shape(self.space)) for _ in range(2))

    def refresh(self) -> None:
        self.follow()
        self.smoother.use(self._jacobi)

    def follow(self) -> None:
        self._diagonal(result=self._applied)
        self._nodes.assemble_diagonal(self._applied, self._jacobi.inverse)
        self._invert(self._jacobi.count, diagonal=self._jacobi.inverse, is_free=self._is_free)

    def solve(self) -> Array:
        nodes, smoother = self._nodes, self.smoother
        nodes.assemble(self.rhs, self._assembled)
        smoother.smooth(self._assembled, from_zero=True)
        self._apply_in_cells(smoother.solution)
        self._coarse_correction(self._applied, self._cells, self._applied)
        nodes.pick(self._applied, smoother.applied)
        self._sum(smoother.solution, 1.0, smoother.applied, smoother.spare)
        smoother.swap()
        smoother.smooth(self._assembled, from_zero=False)
        nodes.spread(smoother.solution, self._cells)
        return self._cells

    def _apply_in_cells(self, source: Array) -> None:
        self._nodes.spread(source, self._cells)
        self.operator(u=self._cells, result=self._applied)

    def _apply(self, source: Array, result: Array) -> None:
        self._apply_in_cells(source)
        self._nodes.assemble(self._applied, result)
