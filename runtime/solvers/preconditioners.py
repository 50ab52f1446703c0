"""Approximate inverses of the Laplacian, and of operators of the form mass M + stiffness."""

import math
from functools import cached_property

import numpy as np

from rheodg.codegen.forms.courant import crossing_rate
from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.forms.mass import mass as mass_form
from rheodg.codegen.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import BlockJacobi, ModalJacobi, PointJacobi, space_of
from rheodg.runtime.solvers.levels import Smoothing
from rheodg.runtime.solvers.multigrid import Elliptic, Multigrid, Plan
from rheodg.runtime.solvers.smoother import spectral_radius

CAUTION = 1.5  # on eigenvalue bounds, after a failure
# Of the stiffness, the largest eigenvalue of (mass M)^-1 A:
MASS_SUFFICES = 3.0
POINTS_SUFFICE = 25.0
SMOOTHER_SUFFICES = 1500.0
CONVECTION_RULES = 1.5  # the same for convection alone
LARGEST_DENSE_BLOCK = 125

ELLIPTIC = Plan(Smoothing(degree=5, width=20), Smoothing(degree=5, width=20))
# Long polynomials for a real interval grow off it, where convection has its eigenvalues.
SHORT = Smoothing(degree=2, width=4)
DENSE = Plan(Smoothing(degree=4, width=10), SHORT, BlockJacobi)

# On simplices every plan takes the cells' blocks, and the mean stiffness picks one.
SIMPLEX_POISSON = Plan(Smoothing(degree=3, width=10), ELLIPTIC.continuous, BlockJacobi)
# Flat cells hold on to each other across their large faces, which spreads the eigenvalues.
THOROUGH = Plan(Smoothing(degree=7, width=40), Smoothing(degree=6, width=30), BlockJacobi)
FLAT_AND_CONVECTIVE = Plan(Smoothing(degree=6, width=20), SHORT, BlockJacobi)
VISCOSITY_RULES = 3.0  # a cell's Peclet number
BLOCKS_SUFFICE = 12.0
BLOCKS_LAST = 8  # solves with one mass


class VCycle:
    """For an operator that does not change."""

    refresh_cost = 3.0

    def __init__(self, grid: Grid, problem: Elliptic) -> None:
        self.multigrid, self._is_ready = Multigrid(grid, problem), False

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        self.multigrid(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        if cautious or not self._is_ready:
            grid = self.multigrid.grid
            plan = (
                ELLIPTIC if not grid.is_simplicial else THOROUGH if grid.has_flat_cells else SIMPLEX_POISSON
            )
            self.multigrid.refresh(plan, CAUTION if cautious else 1)
            self._is_ready = True


class ByStiffness:
    """The cheapest that works: the inverse mass matrix, a polynomial in the cell blocks, or a V-cycle."""

    def __init__(self, grid: Grid, problem: Elliptic, always_multigrid: bool) -> None:
        self.grid, self.problem, self.space = grid, problem, space_of(problem.recipe)
        self._always_multigrid = always_multigrid
        self._inverse_mass = grid.operator(recipe(inverse_mass, self.space))
        self._operator = grid.operator(problem.recipe, problem.boundary(grid))
        self._crossing_rate = grid.operator(recipe(crossing_rate, self.space, grid.kind))
        nodes = math.prod(grid.cell.shape(self.space.degree))
        self._has_dense_blocks = problem.block is not None and nodes <= LARGEST_DENSE_BLOCK
        self.plan: Plan | None = None
        self.stiffness, self.refresh_cost = 1.0, 3.0

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(self.grid, self.problem)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        if self.plan is None:
            self._inverse_mass(u=residual, result=result, scale=1 / self.problem.coefficients["mass"])
        else:
            self.multigrid(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        self.plan = self._choose(cautious)
        if self.plan:
            self.multigrid.refresh(self.plan, CAUTION if cautious else 1)

    def follow(self) -> None:
        if self.plan and not self.plan.continuous:
            self.multigrid.follow(self.plan)

    def declare(self) -> None:
        """Declares the kernels of every plan."""
        for jacobi in (PointJacobi, ModalJacobi, *[BlockJacobi] * self._has_dense_blocks):
            self.multigrid.declare(Plan(SHORT, SHORT, jacobi))

    def _choose(self, cautious: bool) -> Plan | None:
        mass = self.problem.coefficients["mass"]
        self.stiffness = math.inf if self._always_multigrid or not mass else self._measure_stiffness()
        if self.stiffness < MASS_SUFFICES and not cautious:
            return None
        if self.problem.block and self._convective_eigenvalue() > CONVECTION_RULES * mass:
            return DENSE if self._has_dense_blocks else Plan(SHORT, SHORT)
        # Of odd degree, a polynomial stays positive past the bound on the eigenvalues.
        if self.stiffness < POINTS_SUFFICE:
            return Plan(Smoothing(degree=5, width=2 + self.stiffness), None, PointJacobi)
        if self.stiffness < SMOOTHER_SUFFICES:
            return Plan(Smoothing(degree=7, width=30), None, ModalJacobi)
        return ELLIPTIC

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


class ByMeanStiffness(ByStiffness):
    """For simplices. A sliver's block takes care of it, so the stiffest cell does not choose the plan."""

    def __init__(self, grid: Grid, problem: Elliptic, always_multigrid: bool) -> None:
        super().__init__(grid, problem, always_multigrid)
        self._mass = grid.operator(recipe(mass_form, self.space))
        self._blocks_mass, self._follows = 0.0, 0

    @property
    def restart(self) -> int:
        """Where blocks suffice, each iteration gains about a digit, and more vectors only fill memory."""
        return 5 if self.plan and not self.plan.continuous else 30

    def follow(self) -> None:
        """Blocks cost an iteration, and change slowly unless the step does."""
        mass, self._follows = self.problem.coefficients["mass"], self._follows + 1
        if self._follows % BLOCKS_LAST == 0 or not math.isclose(mass, self._blocks_mass, rel_tol=0.05):
            self._blocks_mass = mass
            super().follow()
        elif self.plan and not self.plan.continuous:
            self.multigrid.take_coefficients()

    def declare(self) -> None:
        self.multigrid.declare(DENSE)

    def _choose(self, cautious: bool) -> Plan | None:
        mass, convects = self.problem.coefficients["mass"], self.problem.block is not None
        self.stiffness = math.inf if self._always_multigrid or not mass else self._mean_stiffness()
        self._blocks_mass = mass
        if self.stiffness < MASS_SUFFICES / 2 and not cautious and self._measure_stiffness() < MASS_SUFFICES:
            return None
        if self.stiffness < BLOCKS_SUFFICE and not cautious:
            degree = min(7, 1 + 2 * int(self.stiffness + (not convects)))
            return Plan(Smoothing(degree, width=(2 if convects else 3) * degree), None, BlockJacobi)
        if convects and self._peclet_number() > VISCOSITY_RULES:
            return FLAT_AND_CONVECTIVE if self.grid.has_flat_cells else DENSE
        return THOROUGH

    def _peclet_number(self) -> float:
        """Of the highest speed and the least viscosity, over the spacing of a mean cell's nodes."""
        grid = self.grid
        speeds, nu = (grid.backend.read(self.problem.coefficients[name]) for name in ("transport", "nu"))
        size = (grid.geometry.total_volume() / grid.mesh.refined.cells) ** (1 / grid.dim)
        return grid.largest(np.abs(speeds)) * size / self.space.degree * grid.largest(1 / nu[nu > 0])

    def _mean_stiffness(self) -> float:
        """Rayleigh's quotient of a rough field, in which each cell counts by its volume."""
        grid, coefficients = self.grid, self.problem.coefficients
        rough, applied = grid.vector(self.space), grid.vector(self.space)
        np.random.default_rng(0).standard_normal(out=rough)
        self._mass(u=rough, result=applied)
        inertia = coefficients["mass"] * grid.dot(rough, applied)
        self._operator(u=rough, result=applied, **coefficients)
        return grid.dot(rough, applied) / inertia


def velocity_preconditioner(grid: Grid, problem: Elliptic, choice: str) -> ByStiffness:
    kind = ByMeanStiffness if grid.is_simplicial else ByStiffness
    return kind(grid, problem, always_multigrid=choice == "multigrid")
