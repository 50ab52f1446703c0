"""Multigrid for the Jacobian of any form.

Nothing says which faces hold the value, so the continuous levels fix no node and keep the form's own boundary
terms. That also serves Robin's conditions, and those on one direction of a vector.
"""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from petsc4py import PETSc

from rheodg.codegen.forms.frozen import within_cells
from rheodg.runtime.discretization.grid import Data
from rheodg.runtime.solvers.galerkin_level import NAME, GalerkinLevel
from rheodg.runtime.solvers.jacobi import BlockJacobi, CoupledBlockJacobi, Jacobi, ModalJacobi, PointJacobi
from rheodg.runtime.solvers.levels import ContinuousLevel, Smoothing
from rheodg.runtime.solvers.linearization import Linearization, level_recipe
from rheodg.runtime.solvers.multigrid import Elliptic, Multigrid, Plan
from rheodg.runtime.solvers.preconditioners import (
    CAUTION,
    LARGEST_DENSE_BLOCK,
    SHORT,
)
from rheodg.runtime.solvers.tuning import tuning

CONVECTION_RULES = 1.0  # a cell's Peclet number
COARSEST_CELLS = 500  # about as many as the coarsest mesh has
MODES_FAIL = 5.0  # the smoother's largest eigenvalue: about 3, unless a face's terms dwarf its cell's
# Many short steps with the cells' blocks carry the error downstream. Longer ones would make it grow.
CONVECTIVE = Plan(Smoothing(degree=6, width=4), Smoothing(degree=1, width=1.1), BlockJacobi)


class FormCycle:
    """About the inverse of the linearization, as that was at the last refresh."""

    def __init__(self, linearization: Linearization) -> None:
        self.linearization, self.grid = linearization, linearization.grid
        self._multigrid = _Multigrid(linearization, convects=False)
        self._takes_blocks = False

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        if self.linearization.constants:  # the coarsest level would blow up the round-off in them
            result[:] = residual
            self.linearization.remove_levels(residual := result)
        self._multigrid(residual, result)
        self.linearization.remove_levels(result)

    def refresh(self, cautious: bool = False) -> None:
        peclet = self.linearization.peclet_number()
        coarsening = max(1, self.grid.mesh.refined.cells / COARSEST_CELLS) ** (1 / self.grid.dim)
        if peclet * coarsening > CONVECTION_RULES and not self._multigrid.convects:
            self._multigrid = _Multigrid(self.linearization, convects=True)
        self._takes_blocks |= cautious
        self._multigrid.refresh(plan := self._choose(peclet), CAUTION if cautious else 1)
        if plan.jacobi is ModalJacobi and self._multigrid.top.smoother.jacobi.largest_eigenvalue > MODES_FAIL:
            self._takes_blocks = True
            if (better := self._choose(peclet)) != plan:
                self._multigrid.refresh(better)

    def _choose(self, peclet: float) -> Plan:
        grid, space, form = self.grid, self.linearization.space, self.linearization.forms.operator
        blocks: type[Jacobi] = BlockJacobi
        if space.components > 1 and prod(grid.shape(space)) <= LARGEST_DENSE_BLOCK:
            blocks = CoupledBlockJacobi
        elif grid.cell.is_collocated and prod(grid.cell.shape(space.degree)) > LARGEST_DENSE_BLOCK:
            blocks = ModalJacobi if form.face != 0 else PointJacobi
        if form.face == 0 or space.degree == 0:  # continuous functions have nothing to add
            return Plan(Smoothing(degree=1, width=2), None, blocks)
        if peclet > CONVECTION_RULES:
            return Plan(SHORT, SHORT) if blocks is ModalJacobi else replace(CONVECTIVE, jacobi=blocks)
        plan = tuning(grid).laplacian.plan(grid)
        return replace(plan, jacobi=blocks) if self._takes_blocks or plan.jacobi is BlockJacobi else plan


class Following:
    """The cycle as PETSc's preconditioner of the Jacobian itself, refreshed when one of `vectors` changes."""

    def __init__(self, cycle: FormCycle, arguments: Data, vectors: list[PETSc.Vec]) -> None:
        self._cycle, self._arguments, self._vectors = cycle, arguments, vectors
        self._states: list[int] | None = None
        self._follow()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        self._follow()
        size = residual.norm() or 1.0  # keeps single precision in its range
        with self._cycle.grid.scratch(residual.local_size) as unit:
            self._cycle(np.multiply(residual.array_r, 1 / size, out=unit), result.array_w)
        result.scale(size * self._cycle.linearization.scale)

    def _follow(self) -> None:
        earlier, self._states = self._states, [vector.stateGet() for vector in self._vectors]
        is_touched = any(self._cycle.grid.comm.allgather(earlier != self._states))
        if is_touched and self._cycle.linearization.move(self._arguments):
            self._cycle.refresh()


class _Multigrid(Multigrid):
    def __init__(self, linearization: Linearization, convects: bool) -> None:
        self.convects = convects  # on the coarsest mesh, at least
        self._linearization, grid, space = linearization, linearization.grid, linearization.space
        form = linearization.forms.operator
        free = np.zeros((len(grid.mesh.boundary_faces[0]), space.components), bool)
        problem = Elliptic(NAME, level_recipe(form, space), {}, lambda _: {}, free)
        super().__init__(grid, problem)

    def declare(self, plan: Plan) -> Jacobi:
        if plan.jacobi is CoupledBlockJacobi and plan.jacobi not in self._jacobis:
            blocks = level_recipe(within_cells(self._linearization.forms.operator), self.top.space)
            self._jacobis[plan.jacobi] = CoupledBlockJacobi(self.grid.single, blocks, self.top.data)
        return super().declare(plan)

    def take_coefficients(self) -> None:
        self._linearization.copy_to(self.grid.single, self.top.data)

    def _tune(self, level: Any, smoothing: Smoothing, caution: float) -> None:
        level.smoother.jacobi.uses = 0  # the coefficients may have changed in any way
        super()._tune(level, smoothing, caution)

    def _add_levels(self) -> None:
        single, space, fixed = self.grid.single, self.top.space, self.problem.fixed
        form = self._linearization.forms.on_continuous
        degrees = [space.degree >> halvings for halvings in range(space.degree.bit_length())]
        *higher, linear = (level_recipe(form, replace(space, degree=k, nodes="lobatto")) for k in degrees)
        self._levels = [ContinuousLevel(single, recipe, fixed) for recipe in higher]
        self._levels.append(GalerkinLevel(self._linearization, linear, fixed, self.convects))
        for finer, coarser in zip([self.top, *self._levels], self._levels):
            finer.connect(coarser)

    def _coarsen_coefficients(self, level: Any) -> None:
        level.data |= self.top.data
