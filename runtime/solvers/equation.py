"""Solves the equation of any form: Newton's method, on Krylov's with multigrid."""

import math
from collections.abc import Callable

import numpy as np

from rheodg.runtime.discretization.grid import Data
from rheodg.runtime.errors import Diverged
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.galerkin import FormCycle
from rheodg.runtime.solvers.galerkin_level import NAME
from rheodg.runtime.solvers.krylov import Krylov, Outcome
from rheodg.runtime.solvers.linear import MAX_ITERATIONS, ROUND_OFF
from rheodg.runtime.solvers.linearization import Linearization
from rheodg.runtime.solvers.nonlinear import FIRST_RTOL, PICARD_RTOL, USEFUL, backtrack, forcing
from rheodg.runtime.solvers.resident import ResidentKrylov, krylov_on

Evaluate = Callable[[np.ndarray], None]

NEWTON_STEPS = 100
PICARD_RISE = 1e4  # of the residual, which grows with the coefficients
PATIENCE = 200  # iterations with multigrid, before a direct solve takes over
DIRECT_COST = 5000  # at most, in iterations
IMBALANCE = 1e-3  # of the sources, which quadrature may leave where nothing holds the level


class Equation:
    def __init__(self, linearization: Linearization, memory: float) -> None:
        self.linearization, self.grid, space = linearization, linearization.grid, linearization.space
        self.iterations: list[int] = []
        self._cycle, self._direct = (
            FormCycle(linearization),
            Direct(self.grid, [space], linearization, False, memory),
        )
        self._inverse: FormCycle | Direct = self._cycle
        self._is_stale = True
        self._krylovs: dict[tuple[object, bool], Krylov | ResidentKrylov] = {}

    def solve(self, evaluate: Evaluate, x: np.ndarray, arguments: Data, rtol: float) -> None:
        """Improves x in place. `evaluate` writes the form's values for `arguments`, which hold x."""
        residual, step = (self.grid.vector(self.linearization.space) for _ in range(2))

        def norm_at(_: np.ndarray) -> float:
            evaluate(residual)
            with np.errstate(over="ignore", invalid="ignore"):
                return self.grid.norm(residual)

        if not math.isfinite(first := norm_at(x)):
            raise Diverged(
                "The form is not finite at the first guess. Give the unknown a value for which it is; "
                "without one, it starts from zero."
            )
        if not self.linearization.forms.is_linear:
            self._iterate_newton(norm_at, x, residual, step, arguments, rtol * first)
            return
        self._is_stale |= self.linearization.move(arguments)
        self._check_balance(residual, x)
        self.linearization.remove_levels(residual)
        if (norm := self.grid.norm(residual)) > (goal := max(rtol * first, self._round_off(x, step))):
            self._solve_linear(residual, step, goal / norm)
            x += step

    def _iterate_newton(
        self,
        norm_at: Callable[[np.ndarray], float],
        x: np.ndarray,
        residual: np.ndarray,
        step: np.ndarray,
        arguments: Data,
        goal: float,
    ) -> None:
        """Far from the given values Newton's step may lead away, so Picard's comes first and rescues it."""
        picard = has_picard = self.linearization.forms.has_picard
        first = norm = self.grid.norm(residual)
        tolerance = FIRST_RTOL
        while not norm <= goal:
            if len(self.iterations) == NEWTON_STEPS or not math.isfinite(norm):
                raise Diverged(
                    f"Newton's method did not converge in {len(self.iterations)} steps (the residual is "
                    f"{norm / first:.1e} of its first). Start nearer the solution, as from a milder case's."
                )
            self._is_stale |= self.linearization.move(arguments, picard)
            if norm <= self._round_off(x, step):
                return
            self._solve_linear(residual, step, max(PICARD_RTOL if picard else tolerance, goal / norm / 2))
            before, (norm, _) = norm, backtrack(norm_at, x, step, 1.0, norm * (PICARD_RISE if picard else 1))
            tolerance = FIRST_RTOL if picard else min(FIRST_RTOL, forcing(norm / before))
            picard = has_picard and not picard and not norm <= before
            if picard:
                x -= step
                norm = norm_at(x)

    def _solve_linear(self, residual: np.ndarray, step: np.ndarray, rtol: float) -> None:
        """For the step that removes the residual, which it overwrites."""
        self.iterations.append(0)
        if self._is_stale:
            self._inverse.refresh()
            self._is_stale = False
        residual /= (norm := self.grid.norm(residual))
        is_symmetric = self.linearization.is_symmetric and self._inverse is self._cycle
        outcome = self._iterate(residual, step, rtol, is_symmetric, PATIENCE)
        if not outcome.converged and self._inverse is self._cycle:
            if self._direct.costs_less(DIRECT_COST):
                self._inverse = self._direct
                self._direct.refresh()
            else:
                self._cycle.refresh(cautious=True)
            outcome = self._iterate(residual, step, rtol, False, MAX_ITERATIONS)
        if not (outcome.converged or (outcome.reduction < USEFUL and not self.linearization.forms.is_linear)):
            self._inverse, self._is_stale = self._cycle, True
            raise Diverged(
                f"The linear solve did not converge in {self.iterations[-1]} iterations. Check that the form "
                "has one solution: its boundary terms, the signs and the penalty on faces, and that its "
                "Jacobian is not zero at the first guess."
            )
        step *= -norm * self.linearization.scale

    def _iterate(
        self, rhs: np.ndarray, result: np.ndarray, rtol: float, symmetric: bool, limit: int
    ) -> Outcome:
        if (key := (self._inverse, symmetric)) not in self._krylovs:
            self._krylovs[key] = krylov_on(self.grid, NAME, len(rhs), self.linearization, *key)
        outcome = self._krylovs[key].solve(rhs, result, rtol, limit)
        self.iterations[-1] += outcome.iterations
        return outcome

    def _round_off(self, x: np.ndarray, response: np.ndarray) -> float:
        """With random signs the operator's terms do not cancel, and show their size."""
        if not self.grid.norm(x):
            return 0.0
        self.linearization(x * np.random.default_rng(0).choice([-1.0, 1.0], len(x)), response)
        return ROUND_OFF / 100 * self.grid.norm(response) / abs(self.linearization.scale)

    def _check_balance(self, residual: np.ndarray, x: np.ndarray) -> None:
        for ones in self.linearization.constants:
            sources = self.grid.vector(self.linearization.space)
            self.linearization(x, sources)
            sources = residual - sources / self.linearization.scale
            net, gross = self.grid.dot(sources, ones), self.grid.dot(np.abs(sources), ones)
            if abs(net) > IMBALANCE * gross + self._round_off(x, sources) * self.grid.norm(ones):
                raise Diverged(
                    f"The form has no solution: no boundary holds the value, and its sources add up to "
                    f"{abs(net):.3g} instead of zero. Give the value on a boundary, or balance them."
                )
