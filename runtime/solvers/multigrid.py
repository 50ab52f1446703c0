"""hp-multigrid in single precision: discontinuous degree p, continuous p, p / 2, ... 1, coarser meshes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from rheodg.codegen.kernels.recipe import FormRecipe, Routine
from rheodg.runtime.discretization.backend import Array, Kernel
from rheodg.runtime.discretization.grid import Data, Grid
from rheodg.runtime.discretization.replay import Replayed
from rheodg.runtime.solvers.assembled import AssembledLevel
from rheodg.runtime.solvers.jacobi import BlockJacobi, Jacobi, ModalJacobi, ScaledBlockJacobi
from rheodg.runtime.solvers.krylov import PetscOptions
from rheodg.runtime.solvers.levels import (
    ContinuousLevel,
    DiscontinuousLevel,
    Mend,
    Smoothing,
    continuous_recipe,
)


@dataclass(frozen=True)
class Plan:
    discontinuous: Smoothing
    continuous: Smoothing | None  # None leaves out the coarser levels
    jacobi: type[Jacobi] = ModalJacobi  # of the discontinuous level


@dataclass(frozen=True)
class Elliptic:
    """A homogeneous operator, as multigrid needs to know it."""

    name: str
    recipe: FormRecipe
    coefficients: Data  # stored values and parameters, in double precision
    boundary: Callable[[Grid], Data]  # the kinds of the boundary faces, and zero data
    fixed: np.ndarray  # [boundary face, component]: the value is given
    floats: bool = False  # constants have no energy but through the boundary
    block: FormRecipe | None = None  # with convection: a scalar operator that stands for a cell's block
    on_continuous: FormRecipe | None = None  # if it differs from `recipe`
    mend: Mend | None = None  # of a scalar's advection
    is_grad_div: bool = (
        False  # fields without divergence have little energy however rough, so coarser levels help little
    )


class Multigrid:
    """Keeps its own copy of the coefficients, so it stays one linear operator during a solve."""

    def __init__(self, grid: Grid, problem: Elliptic, algebraic: PetscOptions | None = None) -> None:
        self.grid, self.problem, self._algebraic = grid, problem, algebraic
        self.top = DiscontinuousLevel(grid.single, problem.recipe, problem.mend)
        self._levels: list[Any] = []
        self._converters: dict[tuple[tuple[int, ...], str], Kernel] = {}
        self._jacobis: dict[type[Jacobi], Jacobi] = {}
        self._converter = {to: self._convert(grid.shape(self.top.space), to) for to in ("float", "double")}

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        batches = self.grid.single.batches
        self._converter["float"](batches, single=self.top.rhs, wide=residual)
        self._converter["double"](batches, single=self._cycle(), wide=result)

    def locally(self, residual: np.ndarray, result: np.ndarray) -> None:
        """Only the Jacobi method of the discontinuous level."""
        batches, smoother = self.grid.single.batches, self.top.smoother
        self._converter["float"](batches, single=self.top.rhs, wide=residual)
        smoother.jacobi(self.top.rhs, smoother.solution)
        self._converter["double"](batches, single=smoother.solution, wide=result)

    def declare(self, plan: Plan) -> Jacobi:
        """Sets up what the plan needs, and no more: each kernel that is declared will be built."""
        if plan.continuous and not self._levels:
            self._add_levels()
        if plan.jacobi not in self._jacobis:
            self._jacobis[plan.jacobi] = self._make(plan.jacobi)
        return self._jacobis[plan.jacobi]

    def follow(self) -> None:
        """Brings the smoothers up to date, which is cheap. Eigenvalues' bounds and matrices stay."""
        self.take_coefficients()
        self._follow_smoothers()

    def refresh(self, plan: Plan, caution: float = 1.0) -> None:
        """`caution` multiplies the bounds on eigenvalues."""
        alone, backend = plan.continuous is None, self.grid.backend
        self._cycle = Replayed(backend, partial(self.top.solve, alone))
        self._follow_smoothers = Replayed(backend, partial(self._update, [] if alone else self._levels[:-1]))
        jacobi = self.declare(plan)
        self.take_coefficients()
        jacobi.refresh()
        self.top.smoother.use(jacobi)
        self._tune(self.top, plan.discontinuous, caution)
        for level in [] if alone else self._levels:
            self._coarsen_coefficients(level)
            level.refresh()
            if plan.continuous and isinstance(level, ContinuousLevel):
                self._tune(level, plan.continuous, caution)

    def _make(self, kind: Any) -> Jacobi:
        single, problem, data = self.grid.single, self.problem, self.top.data
        if kind is not BlockJacobi:
            return kind(single, problem.recipe, data)
        block = problem.block or replace(problem.recipe, block=True)
        if problem.coefficients and self.top.space.components > 1:
            return ScaledBlockJacobi(single, block, data, problem.recipe)
        return BlockJacobi(single, block, data)

    def _update(self, continuous: list[ContinuousLevel]) -> None:
        self.top.smoother.jacobi.follow()
        for level in continuous:
            self._coarsen_coefficients(level)
            level.follow()

    def _tune(
        self, level: DiscontinuousLevel | ContinuousLevel, smoothing: Smoothing, caution: float
    ) -> None:
        largest = caution * level.smoother.largest_eigenvalue(anew=caution > 1)
        level.smoother.aim(largest / smoothing.width, largest, smoothing.degree)

    def _add_levels(self) -> None:
        grid, problem, degree = self.grid.single, self.problem, self.top.space.degree
        recipe = problem.on_continuous or problem.recipe
        # Only Gauss points have means that keep signs. Other cells' levels all read the finest coefficients.
        points = degree + 1 if problem.coefficients and not grid.cell.is_collocated else 0
        while degree > 1:
            self._levels.append(
                ContinuousLevel(grid, continuous_recipe(recipe, degree, points), problem.fixed)
            )
            degree //= 2
        linear = continuous_recipe(recipe, 1, points)
        self._levels.append(
            AssembledLevel(grid, linear, problem.fixed, problem.floats, problem.name, self._algebraic)
        )
        for finer, coarser in zip([self.top, *self._levels], self._levels):
            finer.connect(coarser)

    def _convert(self, shape: tuple[int, ...], to: str) -> Kernel:
        if (shape, to) not in self._converters:
            parts = self.grid.single.lanes // self.grid.lanes
            self._converters[shape, to] = self.grid.program(Routine.CONVERT, prod(shape), parts, to)
        return self._converters[shape, to]

    def take_coefficients(self) -> None:
        single, data, source = self.grid.single, self.top.data, self.problem.coefficients
        data |= self.problem.boundary(single)  # which brings a slipping wall's kinds up to date
        for argument in self.top.operator.kernel.signature.arguments:
            if argument.role == "parameter":
                data.setdefault(argument.name, np.zeros((), single.dtype))[...] = source[argument.name]
            elif argument.role in ("stored", "field") and argument.name in source:
                if argument.name not in data:
                    data[argument.name] = single.zeros(*argument.shape)
                convert = self._convert(argument.shape, "float")
                convert(single.batches, single=data[argument.name], wide=source[argument.name])

    def _coarsen_coefficients(self, level: Any) -> None:
        single, fine = self.grid.single, self.top
        for argument in level.operator.kernel.signature.arguments:
            name, varies = argument.name, len(argument.shape) > 1 and single.cell.is_collocated
            if argument.role == "stored" and varies and level.space.degree < fine.space.degree:
                spaces = (
                    replace(s.space, components=argument.shape[0], nodes="gauss") for s in (level, fine)
                )
                target: Array = level.data[name] if name in level.data else single.zeros(*argument.shape)
                single.program(Routine.COARSEN_COEFFICIENT, *spaces)(
                    single.batches, source=fine.data[name], result=target
                )
                level.data[name] = target
            elif argument.role != "geometry" and name in fine.data:
                level.data[name] = fine.data[name]
