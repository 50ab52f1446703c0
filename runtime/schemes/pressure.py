"""The pressure's operators, which both schemes use: G, D, L, and its level in a closed domain."""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence, gradient, pressure_space
from rheodg.codegen.forms.laplace import laplace, schur_laplace
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.grid import Grid, Operator
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.solvers.constant import ConstantInverse
from rheodg.runtime.solvers.linear import LinearSolver
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.tuning import tuning

TIGHT = 1e-7  # a tolerance below which L's round-off on a constant would send conjugate gradients astray


class Pressure:
    def __init__(self, grid: Grid, velocity: Space, boundaries: Boundaries, problem: Problem) -> None:
        coupled = problem.method.scheme == "coupled"
        self.grid, self.space, self.is_closed = grid, pressure_space(velocity), boundaries.is_closed
        adding, points = recipe(gradient, velocity, kind="add"), self.space.degree + 1
        self.add_gradient = grid.operator(adding, boundaries.data("pressure"))
        self.add_homogeneous_gradient = grid.operator(adding, boundaries.data())
        self.homogeneous_divergence = grid.operator(recipe(divergence, velocity), boundaries.data())

        homogeneous = partial(boundaries.homogeneous, points=points)
        fixed = boundaries.is_kind["open"][:, None]
        laplacian = recipe(schur_laplace, self.space, grid.kind) if coupled else recipe(laplace, self.space)
        self.poisson = Elliptic("pressure", laplacian, {}, homogeneous, fixed, floats=True)
        self.cycle = tuning(grid).laplacian(grid, self.poisson)
        may_factor = problem.solver.preconditioner == "auto" and problem.solver.backend == "c"
        self.memory = may_factor * problem.spare_memory  # for a factorization
        # A solve with L takes a cycle for each digit. The coupled system's preconditioner takes just one.
        cycles = 1.0 if coupled else -math.log10(problem.solver.rtol)
        self.inverse_laplacian = ConstantInverse(
            grid,
            self.space,
            lambda p, result: self._laplace(u=p, result=result),
            self.cycle,
            cycles,
            self.is_closed,
            self.memory,
        )

        if self.is_closed:
            self._ones = grid.uniform(self.space)
            self._weights = grid.to_batches(np.concatenate(list(self._integrals())))
            self._weights /= grid.dot(self._weights, self._ones)

    @cached_property
    def _laplace(self) -> Operator:
        return self.grid.operator(self.poisson.recipe, self.poisson.boundary(self.grid))

    def declare(self) -> None:
        """The kernels of L and its inverse, which a coupled solve by factorization does without."""
        self._laplace  # noqa: B018
        self.cycle.declare()

    def _integrals(self) -> Iterator[np.ndarray]:
        """Of each basis function, for some cells at a time."""
        grid, cell, degree = self.grid, self.grid.cell, self.space.degree
        basis = cell.basis_at(degree, cell.scattered(cell.rule(degree + 1)[0]))[:, 0]
        for run in grid.geometry.runs(grid.mesh.slots):
            elements = grid.geometry.volume_elements(run, degree + 1)
            yield elements.reshape(len(elements), -1) @ basis

    def make_compatible(self, residual: np.ndarray) -> None:
        """In a closed domain the equation holds up to a uniform source, the discrete net inflow."""
        unchanging = self.grid.scratch.unchanging
        # A NaN stays in its cell, for the error message to find.
        if self.is_closed and np.isfinite(total := self.grid.dot(residual, unchanging(self._ones))):
            residual -= total * unchanging(self._weights)

    def poisson_solver(self, rtol: float) -> LinearSolver:
        """For L with zero data, to that tolerance."""

        def apply(p: np.ndarray, result: np.ndarray) -> None:
            self._laplace(u=p, result=result)
            if rtol < TIGHT:
                self.make_compatible(result)

        size = self.grid.size(self.space)
        return LinearSolver("pressure", self.grid, size, apply, self.inverse_laplacian, symmetric=True)

    def level(self, p: np.ndarray) -> None:
        if self.is_closed:
            p -= self.grid.dot(p, self._weights) * self._ones
