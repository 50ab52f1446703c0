"""The penalty step, which ends each step of both schemes."""

from typing import Any

import numpy as np

from rheodg.codegen.forms.penalty import mean_speed, penalty_parameters, penalty_step
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.recall import Recalling
from rheodg.runtime.solvers.tuning import tuning


class Penalty(Scheme):
    """It has no field of its own, and corrects the new velocity of the scheme before it."""

    def __init__(self, setting: Setting, corrected: Incompressible) -> None:
        super().__init__(setting, [])
        grid, boundaries, space = setting.grid, setting.boundaries, corrected.space
        self._corrected, self._stiffest = corrected, tuning(grid).stiffest_penalty
        form, size = recipe(penalty_step, space), grid.size(space)
        self._speed = grid.zeros(1)
        self.coefficients: dict[str, Any] = {"mass": 0.0, "divergence_penalty": grid.zeros(1)}
        self.coefficients["continuity_penalty"] = grid.zeros(grid.cell.faces, 1)
        self._mean_speed = grid.operator(recipe(mean_speed, space))
        self._parameters = grid.operator(
            recipe(penalty_parameters, space, self._stiffest is not None), self.coefficients
        )
        self._with_data = grid.operator(form, boundaries.data("velocity"))
        self._homogeneous = grid.operator(form, boundaries.data())

        # Only the normal component is penalized, and continuous levels cannot fix that alone.
        fixed = ~boundaries.is_kind["open"][:, None] & boundaries.normal_components()
        elliptic = Elliptic(
            "penalty", form, self.coefficients, boundaries.homogeneous, fixed, is_grad_div=True
        )
        self.inverse = tuning(grid).stiffness(grid, elliptic, self.problem.solver.preconditioner)
        self.solvers = [LinearSolver("penalty", grid, size, self._apply, self.inverse, symmetric=True)]
        self._recalling = Recalling(self.solvers[0], size)

    def begin(self, step: Step) -> None:
        """Takes the parameters from the extrapolated velocity."""
        super().begin(step)
        with self.timing("coefficients"):
            self.coefficients["mass"] = 1 / step.dt
            self._mean_speed(u=self._corrected.u.new, result=self._speed)
            self._parameters(speed=self._speed, stiffest=self._stiffest)

    def solve(self, step: Step) -> None:
        u, settings, scratch = self._corrected.u.new, self.problem.solver, self.grid.scratch
        # The equation is divided by dt, so its terms are as large as the momentum equation's.
        atol = max(settings.atol * self.coefficients["mass"], ROUND_OFF * self._corrected.scale)
        with self.timing("penalty"), scratch(len(u)) as residual, scratch(len(u)) as excess:
            self._with_data(u=u, result=residual, **self.coefficients | {"mass": 0.0})
            self._recalling.solve(residual, excess, settings.rtol, atol)
            u -= excess

    def declare(self) -> None:
        self.inverse.declare()

    def _apply(self, u: np.ndarray, result: np.ndarray) -> None:
        self._homogeneous(u=u, result=result, **self.coefficients)
