"""Steady flow: Newton's method on the coupled system, held back by a pseudo-time step only where it must be."""

import math
from dataclasses import replace

import numpy as np

from rheodg.codegen.forms.newton import convection_jacobian
from rheodg.codegen.recipe import recipe
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.bdf import Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.krylov import Krylov
from rheodg.runtime.solvers.linear import ROUND_OFF, SolveFailed
from rheodg.runtime.solvers.nonlinear import RISE, backtrack, forcing

import os
DEBUG = os.environ.get("NDEBUG")
MAX_ITERATIONS = 200
LONGEST_SOLVE = 200  # iterations
RESTART = 100
AIM, POWER, FIRST = 0.5, 1, 0.1
DIRECT_COST = 300  # in iterations with multigrid: a factorization that is cheaper is used from the start
LEAST_MASS = 1e-4  # in nu / length^2. It keeps the momentum of a flow that no wall holds.


def for_newton(problem: Problem) -> Problem:
    """Whatever its method, a steady problem is solved coupled, with everything implicit."""
    method = replace(problem.method, scheme="coupled", viscosity="newton")
    method = method if method.convection == "none" else replace(method, convection="implicit")
    return replace(problem, method=method, time=replace(problem.time, order=1))


class Steady(Coupled):
    """Each of its iterations is one of Newton's for an implicit Euler step of length 1 / `_inertia`."""

    def __init__(self, grid: Grid, problem: Problem, boundaries: Boundaries) -> None:
        super().__init__(grid, problem, boundaries)
        self._krylov = Krylov("coupled", grid.comm, len(self.x), self._weighted, self._precondition, False)
        self._krylov.ksp.setGMRESRestart(RESTART)
        self._krylov.ksp.setFromOptions()
        self._direct = Direct(grid, (self.space, self.pressure.space), self.apply_local, boundaries.is_closed)
        self._may_factor = problem.solver.preconditioner == "auto" and self._direct.fits
        self._is_direct = self._may_factor and self._direct.refresh_cost < DIRECT_COST
        if self.momentum.transports:
            form = recipe(convection_jacobian, self.space, problem.method.skew_symmetric, kind="add")
            self._convect = grid.operator(form, boundaries.data())
        self._residual, self._step, self._work = (aligned_zeros(len(self.x)) for _ in range(3))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (grid.mesh.slots, *grid.shape(self.space)))
        self._signs = grid.to_batches(signs)
        volume = grid.comm.allreduce(grid.geometry.measures[0][grid.mesh.filled].sum())
        self._length = volume ** (1 / grid.dim)
        self._inertia, self._weight, self._reduction, self._count = 0.0, 1.0, None, 0
        self._is_stale, self._is_cautious = True, False
        self.change = 1.0  # of the velocity in the last iteration, relative to it

    def iterate(self, courant_rate: float) -> None:
        """Leaves the next iterate in x."""
        grid, x, residual, step = self.grid, self.x, self._residual, self._step
        if self._count == MAX_ITERATIONS:
            raise SolveFailed("steady", f"did not converge in {MAX_ITERATIONS} iterations", residual)
        if not self._count:
            self.momentum.begin(Step(0.0, np.ones(1)), self.u)  # for the viscosity
        self._count += 1
        least = self._least_mass()
        pseudo = Step(0.0, np.array([1 / max(self._inertia, least)]))
        self.begin(pseudo)
        with self.timing("coupled"):
            self.set_rhs(pseudo)
            self.residual(x, residual)
            self.linearize(x, step, self._is_cautious)
            floor = self._weigh_rows()
            residual[self.split :] *= self._weight
            before = grid.norm(residual)
            if not math.isfinite(before):
                raise SolveFailed("steady", "met values that are not finite", residual)
            if before <= floor:
                self.change = 0.0
                return
            is_solved = self._solve(before, max(min(1e-2, forcing(self._reduction)), floor / before / 2))
            remainder = self._remainder() / before
            length = min(1.0, 0.5 / remainder) if remainder > 1 else 1.0
            after, length = backtrack(self._norm, x, step, length, RISE["primal-dual"] * before)
            self.finish_pressure()
        self.iteration.iterations, self._reduction = 1, after / before
        self._is_cautious |= after > before
        change = grid.norm(step[: self.split]) / (grid.norm(self.u) or 1)
        forces = self.momentum.size_of_forces(self.u, self._work[: self.split])
        self.change = max(change, after / (forces or before), 1e-2 * (self._inertia > 0))
        if DEBUG and grid.comm.rank == 0:
            print(f"{change:.0e}/{self.change:.0e}/{self.linear.iterations}",end=" ") if DEBUG=="2" else print(f"{self._count} r {before:.2e} -> {after/before:.2e} len {length:.2g} rem {remainder:.1e} change {change:.1e} mass {self._inertia:.2g} its {self.linear.iterations} {self._is_direct} w {self._weight:.2g}", flush=True)
        if self.momentum.transports:
            self._adapt_mass(remainder if is_solved else max(remainder, 2), courant_rate, least)

    def _remainder(self) -> float:
        """The size of C(step; step), which the linearization leaves out."""
        if not self.momentum.transports:
            return 0.0
        step, result = self._step[: self.split], self._work[: self.split]
        result[:] = 0
        self._convect(u=step, state=step, result=result)
        return self.grid.norm(result)

    def _adapt_mass(self, remainder: float, courant_rate: float, least: float) -> None:
        """Aims at a remainder of half the residual."""
        turnover = self.grid.largest(np.abs(self.u)) / self._length
        self._inertia *= np.clip((remainder / AIM) ** POWER, 0.01, 4)
        if remainder > 1:
            self._inertia = max(self._inertia, FIRST * turnover)
        self._inertia *= self._inertia > 1e-3 * turnover

    def _least_mass(self) -> float:
        nu = self.grid.backend.read(self.momentum.coefficients["nu"])
        fluidity = self.grid.largest(1 / nu[nu > 0])
        return LEAST_MASS / (fluidity * self._length**2) if fluidity > 0 else 1e-100

    def _weigh_rows(self) -> float:
        """Gives continuity the size of momentum, in any units. Returns the residual's round-off.

        With random signs the operator's terms do not cancel, and show their size.
        """
        probe, response, split, norm = self._step, self._work, self.split, self.grid.norm
        probe[:split], probe[split:] = self._signs, 0
        self.apply_local(probe, response)
        self._weight = norm(response[:split]) / norm(response[split:])
        probe[:split] *= self.u
        self.apply_local(probe, response)
        return max(self.problem.solver.atol, ROUND_OFF * (norm(response[:split]) + norm(self.rhs)))

    def _solve(self, norm: float, rtol: float) -> bool:
        """For the step. One that has not met the tolerance still lowers the residual."""
        self._residual /= norm
        while True:
            is_fresh = self._is_stale or not self._is_direct
            if is_fresh:
                (self._direct if self._is_direct else self.linear.inverse).refresh()
            limit = LONGEST_SOLVE if is_fresh else 30
            outcome = self._krylov.solve(self._residual, self._step, rtol, limit)
            self.linear.iterations += outcome.iterations
            self._is_stale = not self._is_direct or outcome.iterations > 15
            if outcome.converged or (is_fresh and (self._is_direct or not self._may_factor)):
                self._step *= norm
                return outcome.reduction < 0.5
            self._is_direct = self._is_stale = True

    def _norm(self, x: np.ndarray) -> float:
        self.residual(x, self._residual)
        self._residual[self.split :] *= self._weight
        return self.grid.norm(self._residual)

    def _weighted(self, x: np.ndarray, result: np.ndarray) -> None:
        self.linear.apply(x, result)
        result[self.split :] *= self._weight

    def _precondition(self, residual: np.ndarray, result: np.ndarray) -> None:
        self._work[:] = residual
        self._work[self.split :] /= self._weight
        (self._direct if self._is_direct else self.linear.inverse)(self._work, result)
