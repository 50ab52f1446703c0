"""The penalty step, which ends each step of both schemes."""

from typing import Any

import numpy as np

from rheodg.codegen.forms.penalty import mean_speed, penalty_parameters, penalty_step
from rheodg.codegen.recipe import recipe
from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.problem import Solver
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.preconditioners import velocity_preconditioner
from rheodg.runtime.solvers.recall import Recalling

STIFFEST = 10.0  # times the mass term, on simplices: more would cost iterations and remove little more


class Penalty:
    def __init__(self, grid: Grid, space: Space, boundaries: Boundaries, settings: Solver) -> None:
        self.grid, self.settings, form = grid, settings, recipe(penalty_step, space)
        self._speed = grid.zeros(1)
        self.coefficients: dict[str, Any] = {"mass": 0.0, "divergence_penalty": grid.zeros(1)}
        self.coefficients["continuity_penalty"] = grid.zeros(grid.cell.faces, 1)
        self._mean_speed = grid.operator(recipe(mean_speed, space))
        self._parameters = grid.operator(
            recipe(penalty_parameters, space, grid.is_simplicial), self.coefficients
        )
        self._with_data = grid.operator(form, boundaries.data("velocity"))
        self._homogeneous = grid.operator(form, boundaries.data())

        # Only the normal component is penalized, and continuous levels cannot fix that alone.
        is_closed = ~boundaries.is_kind["open"][:, None]
        across = np.abs(boundaries.normals).max(axis=tuple(range(2, boundaries.normals.ndim))) > 1e-3
        elliptic = Elliptic("penalty", form, self.coefficients, boundaries.homogeneous, is_closed & across)
        self.inverse, size = (
            velocity_preconditioner(grid, elliptic, settings.preconditioner),
            grid.size(space),
        )
        self.linear = LinearSolver("penalty", grid, size, self._apply, self.inverse, symmetric=True)
        self._recalling = Recalling(self.linear, size)

    def begin(self, dt: float, u: np.ndarray) -> None:
        """Takes the parameters from the extrapolated velocity."""
        self.coefficients["mass"] = 1 / dt
        self._mean_speed(u=u, result=self._speed)
        self._parameters(speed=self._speed, stiffest=STIFFEST)

    def solve(self, u: np.ndarray, scale: float, residual: np.ndarray, step: np.ndarray) -> None:
        """`scale` is the size of M u / dt; the last two are work space."""
        self._with_data(u=u, result=residual, **self.coefficients | {"mass": 0.0})
        atol = self.settings.atol * self.coefficients["mass"]  # the equation is divided by dt
        self._recalling.solve(residual, step, self.settings.rtol, max(atol, ROUND_OFF * scale))
        u -= step

    def _apply(self, u: np.ndarray, result: np.ndarray) -> None:
        self._homogeneous(u=u, result=result, **self.coefficients)
