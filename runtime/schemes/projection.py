"""Takes the divergence out of a splitting step, which brings it nearer to the coupled scheme's."""

import math

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.solvers.constant import ConstantInverse
from rheodg.runtime.solvers.linear import LinearSolver

CYCLES_PER_DIGIT = 3  # what a solve costs with the Laplacian's inverse


class Projection:
    """It solves with -D M^-1 G itself, as L differs most from that at an outlet."""

    def __init__(self, scheme: Incompressible, boundaries: Boundaries) -> None:
        grid, self._pressure, self._u, self._p = scheme.grid, scheme.pressure, scheme.u.new, scheme.p.new
        self._divergence = grid.operator(recipe(divergence, scheme.space), boundaries.data("velocity"))
        self._inverse_mass, self._scratch = grid.operator(recipe(inverse_mass, scheme.space)), grid.scratch
        self._rtol = scheme.problem.solver.rtol
        pressure = self._pressure
        inverse = ConstantInverse(
            grid,
            pressure.space,
            self._apply,
            pressure.inverse_laplacian,
            -CYCLES_PER_DIGIT * math.log10(self._rtol),
            False,
            pressure.memory,
            reach=2,
        )
        self._solver = LinearSolver("projection", grid, len(self._p), self._apply, inverse, symmetric=True)

    def __call__(self, step: Step) -> None:
        u, p, scratch = self._u, self._p, self._scratch
        with scratch(len(p)) as source, scratch(len(p)) as increment, scratch(len(u)) as change:
            self._divergence(u=u, result=source, scale=-1.0)
            self._solver.solve(source, increment, self._rtol, 0)
            self._gradient(increment, change)
            u -= change
            p += step.mass * increment

    def _gradient(self, p: np.ndarray, result: np.ndarray) -> None:
        with self._scratch(len(result)) as force:
            force[:] = 0
            self._pressure.add_homogeneous_gradient(p=p, result=force, scale=1.0)
            self._inverse_mass(u=force, result=result, scale=1.0)

    def _apply(self, p: np.ndarray, result: np.ndarray) -> None:
        with self._scratch(len(self._u)) as gradient:
            self._gradient(p, gradient)
            self._pressure.homogeneous_divergence(u=gradient, result=result, scale=-1.0)
