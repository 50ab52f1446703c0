"""Approximate inverses, as tuned on simplices."""

import math
from functools import cached_property

import numpy as np

from rheodg.codegen.forms.mass import mass as mass_form
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import BlockJacobi
from rheodg.runtime.solvers.levels import Smoothing
from rheodg.runtime.solvers.multigrid import Elliptic, Multigrid, Plan
from rheodg.runtime.solvers.preconditioners import (
    BY_SWEEPS,
    DENSE,
    ELLIPTIC,
    MASS_SUFFICES,
    PLAIN_AGGREGATES,
    SHORT,
    ByStiffness,
    VCycle,
)

# Every plan takes the cells' blocks, and the mean stiffness picks one.
SIMPLEX_POISSON = Plan(Smoothing(degree=3, width=10), ELLIPTIC.continuous, BlockJacobi)
# Flat cells hold on to each other across their large faces, which spreads the eigenvalues.
THOROUGH = Plan(Smoothing(degree=7, width=40), Smoothing(degree=6, width=30), BlockJacobi)
FLAT_AND_CONVECTIVE = Plan(Smoothing(degree=6, width=20), SHORT, BlockJacobi)
VISCOSITY_RULES = 3.0  # a cell's Peclet number
BLOCKS_SUFFICE = 12.0


class SimplexVCycle(VCycle):
    algebraic = BY_SWEEPS

    @staticmethod
    def plan(grid: Grid) -> Plan:
        return THOROUGH if grid.geometry.has_flat_cells else SIMPLEX_POISSON


class ByMeanStiffness(ByStiffness):
    """A sliver's block takes care of it, so the stiffest cell does not choose the plan."""

    sweeps_suffice, diffusive = 100.0, Plan(Smoothing(degree=7, width=15), None, BlockJacobi)

    def __init__(self, grid: Grid, problem: Elliptic, choice: str) -> None:
        super().__init__(grid, problem, choice)
        self._mass = grid.operator(recipe(mass_form, self.space))

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(
            self.grid, self.problem, BY_SWEEPS | (PLAIN_AGGREGATES if self.problem.block else {})
        )

    @property
    def restart(self) -> int:
        """Where blocks suffice, each iteration gains about a digit, and more vectors only fill memory."""
        return 5 if self.plan and not self.plan.continuous else 30

    def declare(self) -> None:
        self.refresh(cautious=True)
        self.multigrid.declare(DENSE)

    def _choose(self, cautious: bool) -> Plan | None:
        mass, convects = self.problem.coefficients["mass"], self.problem.block is not None
        self.stiffness = math.inf if self._always_multigrid or not mass else self._mean_stiffness()
        if self.stiffness < MASS_SUFFICES / 2 and not cautious and self._measure_stiffness() < MASS_SUFFICES:
            return None
        if self.stiffness < BLOCKS_SUFFICE and not cautious:
            degree = min(7, 1 + 2 * int(self.stiffness + (not convects)))
            return Plan(Smoothing(degree, width=(2 if convects else 3) * degree), None, BlockJacobi)
        if convects and self._peclet_number() > VISCOSITY_RULES:
            return FLAT_AND_CONVECTIVE if self.grid.geometry.has_flat_cells else DENSE
        return THOROUGH

    def _peclet_number(self) -> float:
        """Of the highest speed and the least viscosity, over the spacing of a mean cell's nodes."""
        grid = self.grid
        speeds, nu = (grid.backend.read(self.problem.coefficients[name]) for name in ("transport", "nu"))
        size = grid.geometry.length(grid.mesh.refined.cells)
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
