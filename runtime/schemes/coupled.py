"""The coupled scheme: one solve for velocity and pressure, with a block-triangular preconditioner."""

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.recipe import recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.bdf import Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.oseen import Oseen
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.scheme import Scheme
from rheodg.runtime.solvers.linear import LinearSolver


class Coupled(Scheme):
    is_coupled = True

    def __init__(self, grid: Grid, problem: Problem, boundaries: Boundaries) -> None:
        super().__init__(grid, problem, boundaries)
        self._divergence = grid.operator(recipe(divergence, self.space), boundaries.data("velocity"))
        linear = LinearSolver("coupled", grid, len(self.x), self._apply, Oseen(self), symmetric=False)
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
        self.apply_local(x, result)
        self.windkessels.add_linearization(x[: self.split], result[: self.split])

    def apply_local(self, x: np.ndarray, result: np.ndarray) -> None:
        """The part of the linearization that joins a cell to its neighbours only."""
        split = self.split
        self.momentum.apply(x[:split], result[:split])
        self.pressure.add_homogeneous_gradient(p=x[split:], result=result[:split], scale=1.0)
        self.pressure.homogeneous_divergence(u=x[:split], result=result[split:], scale=-1.0)
