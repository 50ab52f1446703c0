"""A linear solve that keeps its preconditioner for as long as that pays."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.krylov import Apply, Outcome
from rheodg.runtime.solvers.resident import krylov_on

MAX_ITERATIONS = 1000
ROUND_OFF = 100 * np.finfo(float).eps
LONGEST_USE = 50  # solves between refreshes: iterations do not show that a preconditioner is too strong
WORTH_FOLLOWING = 1.25  # iterations
NOT_FINITE = "met values that are not finite"


class Preconditioner(Protocol):
    refresh_cost: float  # in iterations

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None: ...

    def refresh(self, cautious: bool = False) -> None:
        """Takes over the operator's present coefficients. `cautious` follows a failure."""


@runtime_checkable
class Following(Protocol):
    def follow(self) -> None:
        """The part of a refresh that costs less than an iteration."""


@runtime_checkable
class Restarting(Protocol):
    restart: int  # iterations after which GMRES may forget its vectors


@dataclass
class SolveFailed(Exception):
    """Raised by all ranks together."""

    name: str
    cause: str
    residual: np.ndarray

    def __post_init__(self) -> None:
        self.residual = self.residual.copy()  # it may be a lent vector

    @property
    def is_finite(self) -> bool:
        return self.cause != NOT_FINITE


class LinearSolver:
    limit = MAX_ITERATIONS
    cautions: tuple[bool, ...] = (False, True)  # of the refreshes that a solve may take

    def __init__(
        self,
        name: str,
        grid: Grid,
        size: int,
        apply: Apply,
        inverse: Preconditioner,
        symmetric: bool,
        precondition: Apply | None = None,  # if that is more than to call the inverse
    ):
        self.name, self.grid, self.apply, self.inverse = name, grid, apply, inverse
        self._krylov = krylov_on(grid, name, size, apply, precondition or inverse, symmetric)
        self.iterations = 0  # summed until the caller resets it
        self._pace = 0.0  # iterations for each digit, with a fresh preconditioner
        self._wasted, self._age = math.inf, 0

    def expire(self) -> None:
        """The operator has changed much, so the next solve refreshes the preconditioner."""
        self._wasted = math.inf

    def solve(
        self, residual: np.ndarray, result: np.ndarray, rtol: float, atol: float, useful: float = 0.0
    ) -> None:
        """Solves for an increment, until |r| <= max(rtol |residual|, atol). Overwrites `residual`.

        Short of that, it fails unless the residual is down to the `useful` share.
        """
        outcome = self.improve(residual, result, rtol, atol)
        if not (outcome.converged or outcome.reduction < useful):
            cause = f"did not converge in {outcome.iterations} iterations"
            cause += f" (the residual is {outcome.reduction:.1e} of its first)"
            raise SolveFailed(self.name, cause, residual)

    def improve(self, residual: np.ndarray, result: np.ndarray, rtol: float, atol: float) -> Outcome:
        """The same, for a caller that has use for an increment which misses the tolerance."""
        norm = self.grid.norm(residual)
        if not math.isfinite(norm):
            raise SolveFailed(self.name, NOT_FINITE, residual)
        if norm <= atol:
            result[:] = 0
            return Outcome(0, 1.0, True)
        residual *= 1 / norm
        outcome = self._attempt(residual, result, max(rtol, atol / norm))
        result *= norm
        return outcome

    def _attempt(self, rhs: np.ndarray, result: np.ndarray, rtol: float) -> Outcome:
        digits = -math.log10(rtol)
        fresh = self._wasted >= self.inverse.refresh_cost or self._age >= LONGEST_USE
        if not fresh:
            if self._pace * digits > WORTH_FOLLOWING and isinstance(self.inverse, Following):
                self.inverse.follow()
            patience = math.ceil(1.5 * self._pace * digits + self.inverse.refresh_cost + 2)
            outcome = self._iterate(rhs, result, rtol, patience)
            self._wasted += max(0, outcome.iterations - math.ceil(self._pace * digits))
            self._age += 1
            if outcome.converged:
                return outcome
            if outcome.reduction < 1:  # keep what was gained
                rest, more = aligned_zeros(len(rhs)), aligned_zeros(len(rhs))
                self.apply(result, rest)
                np.subtract(rhs, rest, out=rest)
                self.expire()
                second = self.improve(rest, more, 0, rtol)
                result += more
                return replace(second, reduction=outcome.reduction * second.reduction)
        for cautious in self.cautions:
            self.inverse.refresh(cautious)
            if isinstance(self.inverse, Restarting):
                self._krylov.restart_after(self.inverse.restart)
            outcome = self._iterate(rhs, result, rtol, self.limit)
            if outcome.converged:
                reached = -math.log10(max(outcome.reduction, 1e-16))
                self._pace, self._wasted, self._age = outcome.iterations / reached, 0, 0
                break
        return outcome

    def _iterate(self, rhs: np.ndarray, result: np.ndarray, rtol: float, limit: int) -> Outcome:
        outcome = self._krylov.solve(rhs, result, rtol, limit)
        self.iterations += outcome.iterations
        return outcome
