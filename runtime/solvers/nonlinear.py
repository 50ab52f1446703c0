"""The one nonlinear loop: Newton's method with a line search, and Picard's with Aitken's relaxation."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver, SolveFailed
from rheodg.runtime.solvers.recall import Recalling

MAX_ITERATIONS = 100
PICARD_RTOL = 1e-3
FIRST_RTOL, LOOSEST_RTOL = 1e-2, 1e-1
# What a step may do to the residual. An iteration on the viscosity often needs a rise to get anywhere.
RISE = {"newton": 1.0, "picard": 2.0, "primal-dual": 10.0}
RELAXATION_BOUNDS = (0.1, 2.5)
SHORTEST_STEP = 1 / 64
REUSE_MARGIN = 10
SAME_FORCES = 1e-4  # a relative change of the velocity that leaves their size as it was
USEFUL = 0.5  # the least that a linear solve must reduce its residual to, if it cannot meet its tolerance


class System(Protocol):
    linear: LinearSolver  # of the linearization

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        """Right-hand side minus operator, with the implicit coefficients taken from x."""

    def linearize(self, x: np.ndarray, step: np.ndarray, cautious: bool) -> None:
        """At the last residual's argument, which `step` led to. `cautious` gives up speed for safety."""

    def change(self, step: np.ndarray) -> float:
        """What the step did to the velocity, relative to its size."""

    def size_of_forces(self, x: np.ndarray) -> float:
        """Of those that the residual balances."""


def forcing(reduction: float) -> float:
    """The tolerance of a linear solve, after Eisenstat and Walker, from what the last Newton step gained."""
    return min(LOOSEST_RTOL, max(reduction**2, 1e-6))


def backtrack(
    norm_at: Callable[[np.ndarray], float], x: np.ndarray, step: np.ndarray, length: float, allowed: float
) -> tuple[float, float]:
    """Moves x along the step, and back until its residual is `allowed`. Returns that norm and the length."""
    step *= length
    x += step
    while not (norm := norm_at(x)) <= allowed and length > SHORTEST_STEP:
        step *= 0.5
        x -= step
        length /= 2
    return norm, length


class Iteration:
    """`kind` is linear, or a key of RISE."""

    def __init__(self, system: System, size: int, kind: str, rtol: float, nonlinear_rtol: float, atol: float):
        self.system, self.kind, self.grid = system, kind, system.linear.grid
        self.rtol, self.nonlinear_rtol, self.atol = rtol, nonlinear_rtol, atol
        self.iterations = 0
        self._recalling = Recalling(system.linear, size * (kind == "linear"))

    def solve(self, x: np.ndarray, scale: float) -> None:
        """Improves x in place. `scale` is the size of the terms in the residual."""
        floor, self.iterations = max(self.atol, ROUND_OFF * scale), 0
        with self.grid.scratch(len(x)) as residual, self.grid.scratch(len(x)) as step:
            self.system.residual(x, residual)
            if self.kind == "linear":
                self._recalling.solve(residual, step, self.rtol, floor)
                x += step
            else:
                self._iterate(x, residual, step, floor, scale)

    def _iterate(
        self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, floor: float, scale: float
    ) -> None:
        system, grid, norm_at = self.system, self.grid, partial(self._norm, residual)
        norm, relaxation = grid.norm(residual), 1.0
        rtol = PICARD_RTOL if self.kind == "picard" else FIRST_RTOL
        first, goal = norm, self._goal(x, norm, floor, scale)
        step[:], cautious, aim = 0, False, goal
        if not norm <= goal:
            system.linearize(x, step, cautious)
        while not norm <= goal:
            if self.iterations == MAX_ITERATIONS:
                cause = f"did not converge in {MAX_ITERATIONS} iterations"
                raise SolveFailed("nonlinear", cause, residual)
            self.iterations += 1
            before = norm
            with grid.scratch(len(x)) as earlier:
                earlier[:] = residual
                system.linear.solve(residual, step, rtol, goal / 2, USEFUL)
                norm, length = backtrack(norm_at, x, step, relaxation, RISE[self.kind] * before)
                product = grid.dot(earlier, residual) if self.kind == "picard" else 0.0
            if self.kind == "picard":
                gap = norm**2 - 2 * product + before**2
                relaxation = np.clip(length * (before**2 - product) / (gap or 1), *RELAXATION_BOUNDS)
            else:
                rtol = forcing(norm / before)
            if self.kind == "primal-dual":
                change = system.change(step)
                goal = aim = self._goal(x, first, floor, scale) if change > SAME_FORCES else aim
                if (
                    change <= self.nonlinear_rtol
                ):  # what is left are the stresses in a plug, which move nothing
                    goal /= self.nonlinear_rtol**0.5
                goal = max(goal, floor)
            # A Jacobian gains about as much a second time, so one that is sure to reach the goal is kept.
            if not norm <= goal and REUSE_MARGIN * norm**2 > goal * before:
                cautious = cautious or norm > before
                system.linearize(x, step, cautious)
            if norm > before / 2:  # perhaps for round-off
                floor = max(self.atol, self._round_off(x))
                goal = max(goal, floor)

    def _goal(self, x: np.ndarray, first: float, floor: float, scale: float) -> float:
        if self.kind == "primal-dual":
            # The first residual dwarfs the flow's forces after an abrupt start, and vanishes in a steady one.
            forces = self.system.size_of_forces(x)
            first = min(max(first, forces), forces + scale)
        return max(self.nonlinear_rtol * first, floor)

    def _norm(self, residual: np.ndarray, x: np.ndarray) -> float:
        self.system.residual(x, residual)
        return self.grid.norm(residual)

    def _round_off(self, x: np.ndarray) -> float:
        """With random signs the operator's terms do not cancel, and show their size."""
        with self.grid.scratch(len(x)) as response:
            self.system.linear.apply(x * np.random.default_rng(0).choice([-1.0, 1.0], len(x)), response)
            return ROUND_OFF * self.grid.norm(response)
