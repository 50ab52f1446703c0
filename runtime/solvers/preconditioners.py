"""Approximate inverses of the Laplacian, and of operators of the form mass M + stiffness."""

from functools import cached_property

import numpy as np

from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.levels import Smoothing, space_of
from rheodg.runtime.solvers.multigrid import Elliptic, Multigrid
from rheodg.runtime.solvers.smoother import spectral_radius

CAUTION = 1.5  # on eigenvalue bounds, after a failure
# Of the stiffness, the largest eigenvalue of (mass M)^-1 A:
MASS_SUFFICES = 3.0
SMOOTHER_SUFFICES = 3000.0


class VCycle:
    refresh_cost = 3.0

    def __init__(self, grid: Grid, problem: Elliptic, is_constant: bool = False) -> None:
        self._multigrid, self._is_constant, self._is_ready = Multigrid(grid, problem), is_constant, False

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        self._multigrid(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        if cautious or not (self._is_constant and self._is_ready):
            self._multigrid.refresh(caution=CAUTION if cautious else 1)
            self._is_ready = True


class ByStiffness:
    """The cheapest that works: the inverse mass matrix, a polynomial in the cell blocks, or a V-cycle."""

    def __init__(self, grid: Grid, problem: Elliptic) -> None:
        self.grid, self.problem, self.space = grid, problem, space_of(problem.recipe)
        self._inverse_mass = grid.operator(recipe(inverse_mass, self.space))
        self._operator = grid.operator(problem.recipe, problem.boundary(grid))
        self.choice, self.stiffness, self.refresh_cost = "mass", 1.0, 6.0

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(self.grid, self.problem)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        if self.choice == "mass":
            self._inverse_mass(u=residual, result=result, scale=1 / self.problem.coefficients["mass"])
        else:
            self.multigrid(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        stiffness = self.stiffness = (
            self._measure_stiffness() if self.problem.coefficients["mass"] else np.inf
        )
        caution = CAUTION if cautious else 1
        if stiffness < MASS_SUFFICES and not cautious:
            self.choice = "mass"
        elif stiffness < SMOOTHER_SUFFICES:
            self.choice = "smoother"
            self.multigrid.refresh(Smoothing(degree=4, width=min(20, 1 + stiffness / 4)), caution)
        else:
            self.choice = "multigrid"
            self.multigrid.refresh(caution=caution)

    def _measure_stiffness(self) -> float:
        vector, applied = self.grid.vector(self.space), self.grid.vector(self.space)
        np.random.default_rng(0).random(out=vector)
        coefficients = self.problem.coefficients

        def step(factor: float) -> np.ndarray:
            self._operator(u=vector, result=applied, **coefficients)
            self._inverse_mass(u=applied, result=vector, scale=factor / coefficients["mass"])
            return vector

        return spectral_radius(self.grid, step, 4)


def velocity_preconditioner(grid: Grid, problem: Elliptic, choice: str) -> VCycle | ByStiffness:
    return VCycle(grid, problem) if choice == "multigrid" else ByStiffness(grid, problem)
