"""Steady flow: Newton's method on the coupled system, held back by a pseudo-time step where it must be."""

import math
from dataclasses import replace

import numpy as np

from rheodg.codegen.forms.newton import convection_jacobian
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.krylov import Krylov
from rheodg.runtime.solvers.linear import ROUND_OFF, SolveFailed
from rheodg.runtime.solvers.nonlinear import FIRST_RTOL, RISE, backtrack, forcing

MAX_ITERATIONS = 200
LEAST_INERTIA = 1e-4  # in nu / length^2. It keeps the momentum of a flow that no wall holds.
# In Krylov iterations:
RESTART, LONGEST_SOLVE = 100, 200
STALE_AFTER = 15  # an old factorization is renewed for the next solve, and after twice as many at once
CHEAP_FACTORIZATION = 200  # is used from the start; a dearer one only where multigrid fails


def for_newton(problem: Problem) -> Problem:
    """Whatever its method, a steady problem is solved coupled, with everything implicit."""
    method = replace(problem.method, scheme="coupled", viscosity="newton")
    method = method if method.convection == "none" else replace(method, convection="implicit")
    return replace(problem, method=method, time=replace(problem.time, order=1))


class Steady(Coupled):
    """An iteration is the first of Newton's for an implicit Euler step, of length 1 / `_inertia`."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        spaces, size = [each.space for each in self.unknowns.fields], self.unknowns.size
        self._krylov = Krylov("coupled", grid.comm, size, self._weighted, self._precondition, False)
        self._krylov.ksp.setGMRESRestart(RESTART)
        self._krylov.ksp.setFromOptions()
        self._direct = Direct(grid, spaces, self.apply_local, boundaries.is_closed)
        self._may_factor = problem.solver.preconditioner == "auto" and self._direct.fits
        self._is_direct = self._may_factor and self._direct.refresh_cost < CHEAP_FACTORIZATION
        if self.momentum.transports:
            form = recipe(convection_jacobian, self.space, problem.method.skew_symmetric, kind="add")
            self._convect = grid.operator(form, boundaries.data())

        self._residual, self._step = aligned_zeros(size), aligned_zeros(size)
        signs = [np.random.default_rng(0).choice([-1, 1], (grid.mesh.slots, *grid.shape(s))) for s in spaces]
        self._signs = np.concatenate([grid.to_batches(part) for part in signs]).astype(np.int8)
        self._length = grid.geometry.total_volume() ** (1 / grid.dim)
        self._count, self._inertia, self._weight, self._rtol = 0, 0.0, 1.0, FIRST_RTOL
        self._is_stale, self._is_cautious, self._first = True, False, math.inf
        self.error = 1.0  # the velocity's last change or the imbalance of the forces, both relative

    def begin(self, step: Step) -> None:
        if self._count == MAX_ITERATIONS:
            raise SolveFailed("steady", f"did not converge in {MAX_ITERATIONS} iterations", self._residual)
        self._count += 1
        self._pseudo = Step(0.0, np.array([1 / (self._inertia + self._least_inertia())]))
        super().begin(self._pseudo)

    def solve(self, step: Step) -> None:
        super().solve(self._pseudo)

    def _solve_system(self) -> None:
        grid, x, step, u = self.grid, self.unknowns.new, self._step, self.u
        self.residual(x, self._residual)
        self.linearize(x, step, self._is_cautious)
        floor = self._measure_terms()
        before = self._weigh(self._residual)
        if not math.isfinite(before):
            raise SolveFailed("steady", "met values that are not finite", self._residual)
        # A flow that runs away drowns any residual in round-off.
        floor, self._first = min(floor, self._first / 2), before if self._count == 1 else self._first
        if before <= floor:
            self.error = 0.0
            return

        is_solved = self._solve(before, max(self._rtol, floor / before / 2))
        # Only convection's remainder calls for shorter steps: the viscosity's is cured by going on.
        remainder = self._convection_remainder() / before
        length = 1 / remainder if remainder > 2 else 1.0
        after, _ = backtrack(self._norm, x, step, length, RISE["primal-dual"] * before)
        self.iteration.iterations = 1
        self._rtol = min(FIRST_RTOL, forcing(after / before))
        self._is_cautious |= after > before

        change = grid.norm(u.of(step)) / (grid.norm(u.new) or 1)
        imbalance = after / (self.momentum.size_of_forces(u.new) or before)
        self.error = 1.0 if self._inertia else max(change, imbalance)
        if self.momentum.transports:
            self._adapt_inertia(remainder if is_solved else 4.0)

    def _convection_remainder(self) -> float:
        """The size of C(step; step), which the linearization leaves out."""
        if not self.momentum.transports:
            return 0.0
        step = self.u.of(self._step)
        with self.grid.scratch(len(step)) as remainder:
            remainder[:] = 0
            self._convect(u=step, state=step, result=remainder)
            return self.grid.norm(remainder)

    def _adapt_inertia(self, remainder: float) -> None:
        """Aims at a remainder as large as the residual."""
        turnover = self.grid.largest(np.abs(self.u.new)) / self._length
        inertia = max(self._inertia * min(max(remainder, 0.01), 4), 0.1 * turnover * (remainder > 1))
        self._inertia = inertia if inertia > 1e-3 * turnover else 0.0

    def _least_inertia(self) -> float:
        self.momentum.begin(Step(0.0, np.ones(1)), self.u.level())
        nu = self.grid.backend.read(self.momentum.coefficients["nu"])
        return LEAST_INERTIA / (self.grid.largest(1 / nu[nu > 0]) or 1) / self._length**2

    def _measure_terms(self) -> float:
        """Weights continuity to the size of momentum, in any units. Returns the residual's round-off.

        With random signs the operator's terms do not cancel, and show their size.
        """
        u, p, x, norm = self.u, self.p, self.unknowns.new, self.grid.norm
        with self.grid.scratch(len(x)) as probe, self.grid.scratch(len(x)) as response:
            u.of(probe)[:], p.of(probe)[:] = u.of(self._signs), 0
            self.apply_local(probe, response)
            self._weight = norm(u.of(response)) / norm(p.of(response))
            self.apply_local(np.multiply(self._signs, x, out=probe), response)
            return max(self.problem.solver.atol, ROUND_OFF * (norm(u.of(response)) + norm(self.rhs)))

    def _solve(self, norm: float, rtol: float) -> bool:
        """For the step. Says whether that is of use, as it can be without meeting the tolerance."""
        self._residual /= norm
        while True:
            is_fresh = self._is_stale or not self._is_direct
            if is_fresh:
                (self._direct if self._is_direct else self.linear.inverse).refresh()
            limit = LONGEST_SOLVE if is_fresh else 2 * STALE_AFTER
            outcome = self._krylov.solve(self._residual, self._step, rtol, limit)
            self.linear.iterations += outcome.iterations
            self._is_stale = outcome.iterations > STALE_AFTER
            if outcome.converged or (is_fresh and (self._is_direct or not self._may_factor)):
                self._step *= norm
                return outcome.reduction < 0.5
            self._is_direct = self._is_stale = True

    def _norm(self, x: np.ndarray) -> float:
        self.residual(x, self._residual)
        return self._weigh(self._residual)

    def _weigh(self, residual: np.ndarray) -> float:
        residual[self.p.span] *= self._weight
        return self.grid.norm(residual)

    def _weighted(self, x: np.ndarray, result: np.ndarray) -> None:
        self.linear.apply(x, result)
        result[self.p.span] *= self._weight

    def _precondition(self, residual: np.ndarray, result: np.ndarray) -> None:
        with self.grid.scratch(len(residual)) as unweighted:
            unweighted[:] = residual
            unweighted[self.p.span] /= self._weight
            (self._direct if self._is_direct else self.linear.inverse)(unweighted, result)
