"""The one nonlinear loop: Newton's method with a line search, and Picard's with Aitken's relaxation."""

from typing import Protocol

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver, SolveFailed
from rheodg.runtime.solvers.recall import Recalling

MAX_ITERATIONS = 100
INNER_RTOL = 1e-3
RELAXATION_BOUNDS = (0.1, 2.5)
SHORTEST_STEP = 1 / 64


class System(Protocol):
    linear: LinearSolver  # of the linearization at the last residual's argument

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        """Right-hand side minus operator, with the implicit coefficients taken from x."""


class Iteration:
    """`kind` is linear, newton or picard."""

    def __init__(self, system: System, size: int, kind: str, rtol: float, nonlinear_rtol: float, atol: float):
        self.system, self.kind, self.rtol, self.nonlinear_rtol, self.atol = (
            system,
            kind,
            rtol,
            nonlinear_rtol,
            atol,
        )
        self.iterations = 0
        self._residual, self._step = aligned_zeros(size), aligned_zeros(size)
        self._earlier = aligned_zeros(size * (kind != "linear"))
        self._recalling = Recalling(system.linear, size * (kind == "linear"))
        self.work = self._step  # free between solves

    def solve(self, x: np.ndarray, scale: float) -> None:
        """Improves x in place. `scale` is the size of the terms in the residual."""
        system, linear, grid = self.system, self.system.linear, self.system.linear.grid
        residual, step, earlier = self._residual, self._step, self._earlier
        floor = max(self.atol, ROUND_OFF * scale)
        self.iterations = 0
        system.residual(x, residual)
        if self.kind == "linear":
            self._recalling.solve(residual, step, self.rtol, floor)
            x += step
            return

        norm, relaxation = grid.norm(residual), 1.0
        goal = max(self.nonlinear_rtol * norm, floor)
        while not norm <= goal:
            if self.iterations == MAX_ITERATIONS:
                cause = f"did not converge in {MAX_ITERATIONS} iterations"
                raise SolveFailed("nonlinear", cause, residual)
            self.iterations += 1
            earlier[:] = residual
            linear.solve(residual, step, INNER_RTOL, goal / 2)
            before = norm
            norm, length = self._search(x, relaxation, before)
            if self.kind == "picard":
                product = grid.dot(earlier, residual)
                change = norm**2 - 2 * product + before**2
                relaxation = np.clip(length * (before**2 - product) / (change or 1), *RELAXATION_BOUNDS)
            if norm > before / 2:  # perhaps for round-off
                goal = max(goal, self._round_off(x))

    def _search(self, x: np.ndarray, length: float, before: float) -> tuple[float, float]:
        """Moves x along the step, and back while the residual rises. Picard's may, within reason."""
        step, grid = self._step, self.system.linear.grid
        step *= length
        x += step
        while True:
            self.system.residual(x, self._residual)
            norm = grid.norm(self._residual)
            allowed = before * (2 if self.kind == "picard" else 1 - 1e-4 * length)
            if norm <= allowed or length <= SHORTEST_STEP:
                return norm, length
            step *= 0.5
            x -= step
            length /= 2

    def _round_off(self, x: np.ndarray) -> float:
        """With random signs the operator's terms do not cancel, and show their size."""
        np.multiply(x, np.random.default_rng(0).choice([-1.0, 1.0], len(x)), out=self._earlier)
        self.system.linear.apply(self._earlier, self._step)
        return ROUND_OFF * self.system.linear.grid.norm(self._step)
