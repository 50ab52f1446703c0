"""The coupled scheme: one solve for velocity and pressure, with a block-triangular preconditioner."""

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.forms.mass import fluidity_mass
from rheodg.codegen.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.bdf import Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.scheme import Scheme
from rheodg.runtime.solvers.linear import LinearSolver


class Coupled(Scheme):
    def __init__(self, grid: Grid, problem: Problem, boundaries: Boundaries) -> None:
        super().__init__(grid, problem, boundaries)
        self._divergence = grid.operator(recipe(divergence, self.space), boundaries.data("velocity"))
        linear = LinearSolver(
            "coupled", grid, len(self.x), self._apply, CahouetChabard(self), symmetric=False
        )
        self.make_iteration(linear, len(self.x))

    def solve(self, step: Step) -> float:
        with self.timing("explicit terms"):
            scale = self.set_rhs(step)
        with self.timing("coupled"):
            self.iteration.solve(self.x, scale)
        return scale

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        (u, p), (momentum, continuity) = np.split(x, [self.split]), np.split(result, [self.split])
        self.momentum.evaluate(u, momentum)
        np.subtract(self.rhs, momentum, out=momentum)
        self.windkessels.correct_residual(u, momentum)
        self.pressure.add_gradient(p=p, result=momentum, scale=-1.0)
        self._divergence(u=u, result=continuity, scale=1.0)
        self.pressure.make_compatible(continuity)

    def _apply(self, x: np.ndarray, result: np.ndarray) -> None:
        split = self.split
        self.momentum.apply(x[:split], result[:split])
        self.windkessels.add_linearization(x[:split], result[:split])
        self.pressure.add_homogeneous_gradient(p=x[split:], result=result[:split], scale=1.0)
        self.pressure.homogeneous_divergence(u=x[:split], result=result[split:], scale=-1.0)


class CahouetChabard:
    """The inverse Schur complement is taken as mass L^-1 + (q, p / 2 nu)^-1."""

    refresh_cost = 3.0

    def __init__(self, scheme: Scheme) -> None:
        grid, self._momentum, self._pressure = scheme.grid, scheme.momentum, scheme.pressure
        self._split, self._rhs = scheme.split, scheme.known  # which the solve does not need
        form = recipe(fluidity_mass, scheme.space, kind="diagonal")
        self._fluidity = grid.operator(form, scheme.momentum.coefficients)
        self._inverse_diagonal = grid.vector(scheme.pressure.space)

    def refresh(self, cautious: bool = False) -> None:
        self._momentum.inverse.refresh(cautious)
        self._pressure.inverse_laplacian.refresh(cautious)
        diagonal = self._inverse_diagonal
        self._fluidity(result=diagonal)
        np.divide(1, diagonal, out=diagonal, where=diagonal > 0)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        split, mass = self._split, self._momentum.coefficients["mass"]
        p = result[split:]
        self._pressure.inverse_laplacian(residual[split:], p)
        p *= -mass
        p -= self._inverse_diagonal * residual[split:]
        self._rhs[:] = residual[:split]
        self._pressure.add_homogeneous_gradient(p=p, result=self._rhs, scale=-1.0)
        self._momentum.inverse(self._rhs, result[:split])
