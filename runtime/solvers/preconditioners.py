"""Approximate inverses of the Laplacian, and of mass M + stiffness, as tuned on cubes."""

import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from rheodg.codegen.forms.courant import crossing_rate
from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import BlockJacobi, ModalJacobi, PointJacobi, space_of
from rheodg.runtime.solvers.krylov import PetscOptions
from rheodg.runtime.solvers.levels import Smoothing
from rheodg.runtime.solvers.multigrid import Elliptic, Multigrid, Plan
from rheodg.runtime.solvers.smoother import spectral_radius

CAUTION = 1.5  # on eigenvalue bounds, after a failure
# Of the stiffness, the largest eigenvalue of (mass M)^-1 A:
MASS_SUFFICES = 3.0
POINTS_SUFFICE = 25.0
SMOOTHER_SUFFICES, GRAD_DIV_SMOOTHER_SUFFICES = 1500.0, 30_000.0
BLOCKS_SUFFICE = 200.0  # with convection
CONVECTION_RULES = 1.5  # the same for convection alone
LARGEST_DENSE_BLOCK = 125
MOST_CHANGE = 1.8  # of the mass, which blocks and assembled levels follow only roughly

ELLIPTIC = Plan(Smoothing(degree=5, width=20), Smoothing(degree=5, width=20))
# Long polynomials for a real interval grow off it, where convection has its eigenvalues.
SHORT = Smoothing(degree=2, width=4)
DENSE = Plan(Smoothing(degree=4, width=10), SHORT, BlockJacobi)
BLOCKS_ALONE = Plan(Smoothing(degree=7, width=20), None, BlockJacobi)
MOST_SWEEPS = 9
DIFFUSION_RULES = 5.0  # a scalar's stiffness, over that of its advection
# For algebraic multigrid. Its default, Chebyshev's smoother, grows with convection.
BY_SWEEPS: PetscOptions = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
PLAIN_AGGREGATES = {"pc_gamg_agg_nsmooths": 0}


class VCycle:
    """For an operator that does not change."""

    refresh_cost = 3.0
    algebraic: ClassVar[PetscOptions] = {}

    def __init__(self, grid: Grid, problem: Elliptic) -> None:
        self.grid, self.problem, self._is_ready = grid, problem, False

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(self.grid, self.problem, self.algebraic)

    def declare(self) -> None:
        self.multigrid.declare(self.plan(self.grid))

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        self.multigrid(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        if cautious or not self._is_ready:
            self.multigrid.refresh(self.plan(self.grid), CAUTION if cautious else 1)
            self._is_ready = True

    @staticmethod
    def plan(grid: Grid) -> Plan:
        return ELLIPTIC


class ByStiffness:
    """The cheapest that works: the inverse mass matrix, a polynomial in the cell blocks, or a V-cycle."""

    sweeps_suffice, diffusive = SMOOTHER_SUFFICES, Plan(Smoothing(degree=5, width=10), None, ModalJacobi)

    def __init__(self, grid: Grid, problem: Elliptic, choice: str) -> None:
        self.grid, self.problem, self.space = grid, problem, space_of(problem.recipe)
        self._always_multigrid = choice == "multigrid"
        self._inverse_mass = grid.operator(recipe(inverse_mass, self.space))
        self._operator = grid.operator(problem.recipe, problem.boundary(grid))
        self._crossing_rate = grid.operator(
            recipe(crossing_rate, replace(self.space, components=grid.components), grid.kind)
        )
        nodes = math.prod(grid.cell.shape(self.space.degree))
        self._has_dense_blocks = problem.block is not None and nodes <= LARGEST_DENSE_BLOCK
        self.plan: Plan | None = None
        self.stiffness, self.refresh_cost, self._mass_then = 1.0, 3.0, 0.0

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(
            self.grid, self.problem, BY_SWEEPS | PLAIN_AGGREGATES if self.problem.block else None
        )

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        if self.plan is None:
            self._inverse_mass(u=residual, result=result, scale=1 / self.problem.coefficients["mass"])
        else:
            self.multigrid(residual, result)

    def locally(self, residual: np.ndarray, result: np.ndarray) -> None:
        """About the inverse of each cell's own block."""
        (self.multigrid.locally if self.plan else self)(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        self.plan, self._mass_then = self._choose(cautious), self.problem.coefficients["mass"]
        has_blocks = self.plan and self.plan.jacobi is BlockJacobi
        if self.problem.mend and has_blocks and self.stiffness < self.sweeps_suffice and not cautious:
            self.plan = self._for_scalar()
        if self.plan:
            self.multigrid.refresh(self.plan, CAUTION if cautious else 1)

    def follow(self) -> None:
        mass = self.problem.coefficients["mass"]
        if self.plan and self._mass_then / MOST_CHANGE <= mass <= self._mass_then * MOST_CHANGE:
            self.multigrid.follow()
        elif self.plan:
            self.refresh()

    def declare(self) -> None:
        """Declares the kernels of every plan."""
        self.refresh(cautious=True)  # before the first step, this sets up the whole V-cycle
        for jacobi in (PointJacobi, ModalJacobi, *[BlockJacobi] * self._has_dense_blocks):
            self.multigrid.declare(Plan(SHORT, SHORT, jacobi))

    def _choose(self, cautious: bool) -> Plan | None:
        mass = self.problem.coefficients["mass"]
        self.stiffness = math.inf if self._always_multigrid or not mass else self._measure_stiffness()
        if self.stiffness < MASS_SUFFICES and not cautious:
            return None
        if self.problem.block and self._convective_eigenvalue() > CONVECTION_RULES * mass:
            if not self._has_dense_blocks:
                return Plan(SHORT, SHORT)
            return BLOCKS_ALONE if self.stiffness < BLOCKS_SUFFICE and not cautious else DENSE
        # Of odd degree, a polynomial stays positive past the bound on the eigenvalues.
        if self.stiffness < POINTS_SUFFICE:
            return Plan(Smoothing(degree=5, width=2 + self.stiffness), None, PointJacobi)
        if self.stiffness < (GRAD_DIV_SMOOTHER_SUFFICES if self.problem.is_grad_div else SMOOTHER_SUFFICES):
            return Plan(Smoothing(degree=7, width=30), None, ModalJacobi)
        return ELLIPTIC

    def _for_scalar(self) -> Plan:
        """It diffuses little, so in a time step nothing reaches further than some cells."""
        if (
            self.stiffness * self.problem.coefficients["mass"]
            > DIFFUSION_RULES * self._convective_eigenvalue()
        ):
            return self.diffusive
        return Plan(
            Smoothing(min(MOST_SWEEPS, 3 + 2 * round(self.stiffness / 2)), width=3), None, BlockJacobi
        )

    def _convective_eigenvalue(self) -> float:
        grid, degree = self.grid, self.space.degree
        squares = grid.zeros(*grid.in_cells(degree + 1))
        self._crossing_rate(u=self.problem.coefficients["transport"], result=squares)
        return (degree + 1) * (degree + 2) * math.sqrt(grid.largest(grid.backend.read(squares)))

    def _measure_stiffness(self) -> float:
        vector, applied = self.grid.vector(self.space), self.grid.vector(self.space)
        np.random.default_rng(0).random(out=vector)
        coefficients = self.problem.coefficients

        def step(factor: float) -> np.ndarray:
            self._operator(u=vector, result=applied, **coefficients)
            self._inverse_mass(u=applied, result=vector, scale=factor / coefficients["mass"])
            return vector

        return spectral_radius(self.grid, step, 4)
