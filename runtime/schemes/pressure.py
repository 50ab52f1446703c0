"""The pressure's operators, which both schemes use: G, D, L, and its level in a closed domain."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence, gradient, pressure_space
from rheodg.codegen.forms.laplace import laplace, schur_laplace
from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.solvers.constant import ConstantInverse
from rheodg.runtime.solvers.linear import LinearSolver, Preconditioner
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.tuning import tuning

TIGHT = 1e-7  # a tolerance below which L's round-off on a constant would send conjugate gradients astray
# What the exact inverse of `schur` saves, in V-cycles:
SCHUR_CYCLES = 3  # for each digit of a solve with it
COUPLED_CYCLES = 5  # in the coupled system's preconditioner, which then takes about half the iterations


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
        self._velocity, self._inverse_mass = velocity, grid.operator(recipe(inverse_mass, velocity))

        may_factor = problem.solver.preconditioner == "auto" and problem.solver.backend == "c"
        inverse = partial(
            ConstantInverse, grid, self.space, self.is_closed, may_factor * problem.spare_memory
        )
        digits = -math.log10(problem.solver.rtol)  # each takes a solve with L about one cycle
        self.inverse_laplacian: Preconditioner = self.cycle
        if not coupled:
            self._laplace = grid.operator(laplacian, self.poisson.boundary(grid))
            self.inverse_laplacian = inverse(
                lambda p, out: self._laplace(u=p, result=out), self.cycle, digits
            )
        worth = COUPLED_CYCLES if coupled else SCHUR_CYCLES * digits
        self.inverse_schur = inverse(self.schur, self.inverse_laplacian, worth, reach=2)

        if self.is_closed:
            self._ones = grid.uniform(self.space)
            self._weights = grid.to_batches(np.concatenate(list(self._integrals())))
            self._weights /= grid.dot(self._weights, self._ones)

    def acceleration(self, p: np.ndarray, result: np.ndarray) -> None:
        """M^-1 G p, with zero data."""
        with self.grid.scratch(len(result)) as force:
            force[:] = 0
            self.add_homogeneous_gradient(p=p, result=force, scale=1.0)
            self._inverse_mass(u=force, result=result, scale=1.0)

    def schur(self, p: np.ndarray, result: np.ndarray) -> None:
        """-D M^-1 G, for which L stands. The two differ most at an outlet, and on thin or bent cells."""
        with self.grid.scratch(self.grid.size(self._velocity)) as acceleration:
            self.acceleration(p, acceleration)
            self.homogeneous_divergence(u=acceleration, result=result, scale=-1.0)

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
