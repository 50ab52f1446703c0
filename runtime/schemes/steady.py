"""Steady flow: Newton's method on the coupled system, held back by a pseudo-time step where it must be."""

import math
from dataclasses import replace

import numpy as np

from rheodg.codegen.forms.newton import convection_jacobian
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.problem import Method
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.linear import NOT_FINITE, ROUND_OFF, SolveFailed
from rheodg.runtime.solvers.nonlinear import FIRST_RTOL, LOOSEST_RTOL, RISE, backtrack, forcing

MAX_ITERATIONS = 200
LEAST_INERTIA = 1e-4  # in nu / length^2. It keeps the momentum of a flow that no wall holds.
RESTART = 100
TIGHTEST_RTOL = 1e-3
MARGIN = 0.1  # by which the last linear solve aims below the goal
LEAST_SHARE = 0.3  # of what Newton's method adds to Picard's for the convection
PICARD_ITERATIONS = 12  # after which a pseudo-time step damps it, as it does Newton's
BEYOND_ROUND_OFF = 4  # iterations
NOTABLE_CHANGE = 0.03  # of the velocity, for the preconditioner


def for_newton(method: Method) -> Method:
    """Whatever its method, a steady problem is solved coupled, with everything implicit."""
    method = replace(method, scheme="coupled", viscosity="newton")
    return method if method.convection == "none" else replace(method, convection="implicit")


class Steady(Coupled):
    """An iteration is the first of Newton's for an implicit Euler step, of length 1 / `_inertia`."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        spaces, size = [each.space for each in self.unknowns.fields], self.unknowns.size
        self.linear.cautions = (False,)
        self.linear.restart_after(RESTART)
        if self.momentum.transports:
            form = recipe(convection_jacobian, self.space, problem.method.skew_symmetric, kind="add")
            self._convect = grid.operator(form, boundaries.data())

        self._residual, self._step = aligned_zeros(size), aligned_zeros(size)
        signs = [np.random.default_rng(0).choice([-1, 1], (grid.mesh.slots, *grid.shape(s))) for s in spaces]
        self._signs = np.concatenate([grid.to_batches(part) for part in signs]).astype(np.int8)
        self._length = grid.geometry.length()
        self._friction = setting.scales.friction
        self._count, self._inertia, self._rtol = 0, 0.0, FIRST_RTOL
        self._is_cautious, self._first, self._beyond = False, math.inf, 0
        self._least_share = LEAST_SHARE
        self._change = 1.0  # of the velocity, in the last iteration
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
        x, step = self.unknowns.new, self._step
        self._weigh_continuity()
        before = self._norm(x)
        self.linearize(x, step, self._is_cautious)
        floor = self._round_off()
        if not math.isfinite(before):
            raise SolveFailed("steady", NOT_FINITE, self._residual)
        # A flow that runs away drowns any residual in round-off.
        floor, self._first = min(floor, self._first / 2), before if self._count == 1 else self._first
        if before <= floor and self._may_still_gain():
            floor, self._beyond = max(self.problem.solver.atol, floor / 100), self._beyond + 1
        if before <= floor:
            self.error = 0.0
            return

        # Far from the solution, Picard's method for the convection does better than Newton's.
        share = self.momentum.convection_share = max(self._least_share, 1 - 1.5 * self._change)
        if self._change > NOTABLE_CHANGE or self._has_plugs:
            self.linear.expire()
        rtol = LOOSEST_RTOL if share < 0.8 else self._rtol
        is_solved = self.linear.improve(self._residual, step, rtol, floor / 2).reduction < 0.5
        # Only convection's remainder calls for shorter steps: the viscosity's is cured by going on.
        remainder = self._convection_remainder() / before
        remainder *= 1 if self._count > PICARD_ITERATIONS else share**2
        length = 1 / remainder if remainder > 2 else 1.0
        after, _ = backtrack(self._norm, x, step, length, RISE["primal-dual"] * before)
        self.iteration.iterations = 1
        self._rtol = min(FIRST_RTOL, max(TIGHTEST_RTOL, forcing(after / before)))
        self._is_cautious |= after > before

        change = self._change = self.change(step)
        imbalance = (after + self._inertial_force()) / (self.size_of_forces(x) or before)
        self.error = 1.0 if self._inertia else max(change * min(1, 2 * after / before), imbalance)
        needed = MARGIN * self.problem.solver.nonlinear_rtol / (self.error or 1)
        self._rtol = min(FIRST_RTOL, max(self._rtol, needed))
        if self.momentum.transports:
            self._adapt_inertia(remainder if is_solved else 4.0)

    def _inertial_force(self) -> float:
        """That of the pseudo-time step, which the steady flow lacks."""
        with self.grid.scratch(len(self.rhs)) as force:
            self._mass(u=self.u.of(self._step), result=force)
            return float(self.momentum.coefficients["mass"] * self.grid.norm(force))

    def _may_still_gain(self) -> bool:
        """The round-off of a plug's stresses can hide forces that matter to the fluid that flows."""
        still_moves = self._count > 1 and self._change > self.problem.solver.nonlinear_rtol
        return self.problem.is_steep and still_moves and self._beyond < BEYOND_ROUND_OFF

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
        viscous = LEAST_INERTIA / (self.grid.largest(1 / nu[nu > 0]) or 1) / self._length**2
        return min(viscous, LEAST_INERTIA**2 * self._friction)

    def _round_off(self) -> float:
        """With random signs the operator's terms do not cancel, and show their size."""
        x, norm = self.unknowns.new, self.grid.norm
        with self.grid.scratch(len(x)) as probe, self.grid.scratch(len(x)) as response:
            self.apply_local(np.multiply(self._signs, x, out=probe), response)
            return max(self.problem.solver.atol, ROUND_OFF * (norm(self.u.of(response)) + norm(self.rhs)))

    def _norm(self, x: np.ndarray) -> float:
        self.residual(x, self._residual)
        return self.grid.norm(self._residual)
