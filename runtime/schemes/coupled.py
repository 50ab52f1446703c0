"""The coupled scheme: one solve for velocity and pressure, with a block-triangular preconditioner."""

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.oseen import Oseen
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.linear import LinearSolver


class Coupled(Incompressible):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        grid, size = self.grid, self.unknowns.size
        self._divergence = grid.operator(recipe(divergence, self.space), setting.boundaries.data("velocity"))
        self._solve_with(LinearSolver("coupled", grid, size, self._apply, Oseen(self), symmetric=False), size)

    def solve(self, step: Step) -> None:
        with self.timing("explicit terms"), self.grid.scratch(len(self.rhs)) as acceleration:
            self._set_rhs(step, acceleration)
        with self.timing("coupled"):
            self._solve_system()
        self._finish_pressure()

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        u, momentum, continuity = self.u.of(x), self.u.of(result), self.p.of(result)
        super().residual(u, momentum)
        self.pressure.add_gradient(p=self.p.of(x), result=momentum, scale=-1.0)
        self._divergence(u=u, result=continuity, scale=1.0)
        self.pressure.make_compatible(continuity)

    def apply_local(self, x: np.ndarray, result: np.ndarray) -> None:
        """The part of the linearization that joins a cell to its neighbours only."""
        du, momentum = self.u.of(x), self.u.of(result)
        self.momentum.apply(du, momentum)
        self.pressure.add_homogeneous_gradient(p=self.p.of(x), result=momentum, scale=1.0)
        self.pressure.homogeneous_divergence(u=du, result=self.p.of(result), scale=-1.0)

    def _apply(self, x: np.ndarray, result: np.ndarray) -> None:
        self.apply_local(x, result)
        for term in self.terms:
            term.add_linearization(self.u.of(x), self.u.of(result))

    def _solve_system(self) -> None:
        self.iteration.solve(self.unknowns.new, self.scale)
