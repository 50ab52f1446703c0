"""The coupled system's linear solve: by multigrid, or by a factorization where that is cheaper."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.krylov import Apply, Outcome
from rheodg.runtime.solvers.linear import LinearSolver, Preconditioner

STRAIN_RTOL, TIGHTEST_RTOL = 1e-2, 1e-8
# In Krylov iterations:
DEAR_FACTORIZATION = 500  # is used where multigrid misses its tolerance
LONGEST_SOLVE = 200
STALE_AFTER = 30  # in one solve with an old factorization,
FRESH_ITERATIONS, WORN_OUT = 3, 100  # or in all, beyond those that a new one takes
SOLVES_PER_FACTORIZATION = 3  # one that costs as much as so many by multigrid takes their place
HOPELESS = (
    0.5  # of its residual: a solve by multigrid that leaves more gives way to any factorization that fits
)


@dataclass(frozen=True)
class Difficulty:
    cheap: float  # a factorization that costs less is used from the start
    multigrid_rtol: float = 1.0  # the loosest tolerance


EASY, HARD, WITH_PLUGS = Difficulty(80), Difficulty(200), Difficulty(DEAR_FACTORIZATION, 1e-3)


class SaddleSolver(LinearSolver):
    """Its residuals have the rows of `continuity` multiplied by `weight`, to be as large as the others."""

    factored_limit = STALE_AFTER  # iterations, for what a new factorization leaves out

    def __init__(
        self,
        grid: Grid,
        continuity: slice,
        apply: Apply,
        blocks: Preconditioner,
        direct: Direct | None,
        difficulty: Difficulty,
    ) -> None:
        self.weight, self._difficulty = 1.0, difficulty
        # Of a plug's viscosity. A small error of the stress is that much larger in the strain once the fluid
        # yields, and misleads Newton's method.
        self.contrast = 0.0
        self._continuity, self._unweighted, self._direct = continuity, apply, direct
        self.is_direct = bool(direct and direct.costs_less(difficulty.cheap))
        self._due, self._pause = 1, 0  # solves that take a new factorization without trying the old one
        self._worn = 0  # iterations that a new one would have saved
        super().__init__("coupled", grid, continuity.stop, self._weighted, blocks, False, self._precondition)
        self.limit = LONGEST_SOLVE

    def restart_after(self, iterations: int) -> None:
        self._krylov.restart_after(iterations)

    def _attempt(self, rhs: np.ndarray, result: np.ndarray, rtol: float) -> Outcome:
        outcome = None
        if not self.is_direct:
            outcome = super()._attempt(rhs, result, min(rtol, self._difficulty.multigrid_rtol))
            bearable: float = SOLVES_PER_FACTORIZATION * outcome.iterations
            if not outcome.converged:
                bearable = DEAR_FACTORIZATION if outcome.reduction < HOPELESS else math.inf
            self.is_direct = bool(self._direct and self._direct.costs_less(bearable))
        if outcome is None or (self.is_direct and not outcome.converged):
            loosest = max(STRAIN_RTOL / self.contrast, TIGHTEST_RTOL) if self.contrast else 1
            outcome = self._factored(rhs, result, min(rtol, loosest))
        return replace(outcome, converged=outcome.converged or outcome.reduction <= rtol)

    def _factored(self, rhs: np.ndarray, result: np.ndarray, rtol: float) -> Outcome:
        assert self._direct is not None
        if not self._due:
            outcome = self._iterate(rhs, result, rtol, STALE_AFTER)
            if outcome.converged:
                self._worn += max(0, outcome.iterations - FRESH_ITERATIONS)
                self._due, self._pause = int(self._worn > WORN_OUT), 0
                return outcome
            self._due = self._pause = min(2 * self._pause + 1, 7)
        self._due, self._worn = self._due - 1, 0
        self._direct.refresh()
        return self._iterate(rhs, result, rtol, self.factored_limit)

    def _weighted(self, x: np.ndarray, result: np.ndarray) -> None:
        self._unweighted(x, result)
        result[self._continuity] *= self.weight

    def _precondition(self, residual: np.ndarray, result: np.ndarray) -> None:
        with self.grid.scratch(len(residual)) as unweighted:
            unweighted[:] = residual
            unweighted[self._continuity] /= self.weight
            (self._direct if self._direct and self.is_direct else self.inverse)(unweighted, result)
