"""The approximate inverse of a scalar's mass M + advection + diffusion, whichever of the three rules."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.jacobi import space_of
from rheodg.runtime.solvers.krylov import Apply
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.preconditioners import ByStiffness
from rheodg.runtime.solvers.sweep import Sweep
from rheodg.runtime.solvers.tuning import tuning

FAR = 6.0  # cells that the fluid crosses in a step, and against diffusion: too many for a smoother
CHEAP_FACTORIZATION = 60  # iterations


@dataclass(frozen=True)
class Factors:
    """What a factorization needs to know."""

    apply: Apply  # joins a cell to its neighbours only
    choice: str  # a case's solver.preconditioner
    memory: float
    is_steady: bool


class _Exact(Direct):
    name, refresh_cost = "scalar_direct", 30.0


class _Downwind(Direct):
    factorization, refresh_cost = Sweep, 20.0


class Advective:
    """`reach` tells how many cells the advection spans before the mass term or diffusion takes over."""

    def __init__(self, grid: Grid, problem: Elliptic, reach: Callable[[], float], factors: Factors) -> None:
        self.grid, self._problem, self._reach, self._factors = grid, problem, reach, factors
        space = space_of(problem.recipe)
        self._exact = _Exact(grid, [space], factors.apply, False, factors.memory)
        self._downwind = _Downwind(grid, [space], factors.apply, False, factors.memory)
        blocks = grid.mesh.refined.cells * (grid.cell.faces + 1)
        self._may_sweep = 3 * 8 * blocks * math.prod(grid.shape(space)) ** 2 <= factors.memory
        self._way: ByStiffness | _Exact | _Downwind = (
            self._downwind if factors.is_steady else self.matrix_free
        )
        self._has_failed, self.refresh_cost = False, 3.0

    @cached_property
    def matrix_free(self) -> ByStiffness:
        return tuning(self.grid).stiffness(self.grid, self._problem, self._factors.choice)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        self._way(residual, result)

    def refresh(self, cautious: bool = False) -> None:
        self._has_failed |= cautious
        self._way = self._choose()
        if isinstance(self._way, ByStiffness):
            self._way.refresh(cautious)
        else:
            self._way.refresh()
        self.refresh_cost = self._way.refresh_cost

    def take_coefficients(self) -> None:
        """Far cheaper than a refresh, and enough while the step stays about the same."""
        if isinstance(self._way, ByStiffness) and self._way.plan:
            self._way.multigrid.take_coefficients()

    def _choose(self) -> ByStiffness | _Exact | _Downwind:
        is_far = self._has_failed or self._reach() > FAR
        may_factor = self._factors.choice == "auto" and (is_far or self._factors.is_steady)
        if may_factor and self._exact.costs_less(math.inf if self._has_failed else CHEAP_FACTORIZATION):
            return self._exact
        return self._downwind if is_far and self._may_sweep else self.matrix_free
