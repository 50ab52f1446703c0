"""What the splitting and the coupled scheme share: time levels, explicit terms, and the order of a step."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from rheodg.codegen.forms.convection import convection, convection_for_pressure, explicit_points
from rheodg.codegen.forms.mass import inverse_mass, mass
from rheodg.codegen.recipe import recipe
from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.fields import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes import exact
from rheodg.runtime.schemes.bdf import Levels, Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.momentum import Momentum
from rheodg.runtime.schemes.penalty import Penalty
from rheodg.runtime.schemes.pressure import Pressure
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.windkessel import Windkessels
from rheodg.runtime.solvers.linear import LinearSolver
from rheodg.runtime.solvers.nonlinear import Iteration


class Scheme:
    """A solution is one vector: the velocity, then the pressure."""

    is_coupled = False
    linear: LinearSolver  # these two solve for the velocity, and in the coupled scheme for the pressure too
    iteration: Iteration

    def __init__(self, grid: Grid, problem: Problem, boundaries: Boundaries) -> None:
        self.grid, self.problem, self.boundaries, method = grid, problem, boundaries, problem.method
        space = self.space = Space(grid.dim, method.degree, grid.dim)
        self.momentum = Momentum(grid, space, problem, boundaries)
        self.pressure = Pressure(grid, space, boundaries, self.is_coupled)
        self.windkessels = Windkessels(boundaries, space, self.pressure)
        self.penalty = Penalty(grid, space, boundaries, problem.solver)
        self.solvers = [self.penalty.linear]
        self.seconds: dict[str, float] = defaultdict(float)

        self.split = grid.size(space)
        self.x = aligned_zeros(self.split + grid.size(self.pressure.space))
        self.u, self.p = self.x[: self.split], self.x[self.split :]
        self.levels = Levels(problem.time.order, len(self.x))
        self.known, self.rhs = grid.vector(space), grid.vector(space)
        self._mass = grid.operator(recipe(mass, space))

        self.convected: Levels | None = None  # M^-1 C(u)
        if method.convection == "explicit" or (method.convection != "none" and method.scheme == "splitting"):
            self.convected = Levels(problem.time.order, self.split)
            data = boundaries.data("velocity", points=explicit_points(method.degree))
            data |= boundaries.without_backflow() if method.scheme == "splitting" else {}
            form = recipe(convection, space)
            if self.momentum.transports:  # then only the pressure equation needs it
                form = recipe(convection_for_pressure, space, method.skew_symmetric)
            self._convection = grid.operator(form, data)
            self._inverse_mass = grid.operator(recipe(inverse_mass, space))

        force = exact.body_force(problem)
        self._force = Formulas(force) if force else None
        if self._force:
            self._positions = grid.positions(space)
            self._steady_force = (
                grid.project(self._force(self._positions), space) if self._force.is_steady else None
            )

    def take(self, step: Step) -> None:
        """Leaves the new solution in x, and the time levels as they were."""
        self.begin(step)
        with self.timing("coefficients"):
            self.penalty.begin(step.dt, self.u)
        scale = self.solve(step)
        self.finish_pressure()
        with self.timing("penalty"):
            self.penalty.solve(self.u, scale, self.known, self.rhs)

    def begin(self, step: Step) -> None:
        """Sets x to the extrapolation, `known` to the explicit acceleration, and the coefficients."""
        for solver in self.solvers:
            solver.iterations = 0
        with self.timing("explicit terms"):
            self.boundaries.set_time(step.time)
            self.windkessels.begin(step)
            self.levels.combine(step.beta, self.x)
            self.levels.combine(step.old, self.known)
            if self._force:
                self.known += self._body_force(step.time)
        with self.timing("coefficients"):
            self.momentum.begin(step, self.u)

    def finish_pressure(self) -> None:
        self.windkessels.finish(self.u, self.p)
        self.pressure.level(self.p)

    def accept(self) -> None:
        """Makes x the newest time level. The boundary data must be of its time."""
        with self.timing("explicit terms"):
            self.levels.push()[:] = self.x
            self.windkessels.accept()
            if self.convected:
                self._convection(u=self.u, result=self.rhs)
                self._inverse_mass(u=self.rhs, result=self.convected.push(), scale=1.0)

    def solve(self, step: Step) -> float:
        """After `begin`. Returns the size of the terms."""
        raise NotImplementedError

    def set_rhs(self, step: Step) -> float:
        """rhs = M known, with explicit convection taken from `known` first. Returns its norm."""
        if self.problem.method.convection == "explicit":
            self.subtract_convection(step.beta, self.rhs)
        self._mass(u=self.known, result=self.rhs)
        return self.grid.norm(self.rhs)

    def subtract_convection(self, weights: np.ndarray, work: np.ndarray) -> None:
        if self.convected:
            self.convected.combine(weights, work)
            self.known -= work

    def make_iteration(self, linear: LinearSolver, size: int) -> None:
        settings, self.linear = self.problem.solver, linear
        self.solvers.append(linear)
        self.iteration = Iteration(
            self, size, self.momentum.iteration, settings.rtol, settings.nonlinear_rtol, settings.atol
        )

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        raise NotImplementedError

    def linearize(self, x: np.ndarray, step: np.ndarray, cautious: bool) -> None:
        self.momentum.linearize(x[: self.split], step[: self.split], cautious)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = perf_counter()
        yield
        self.seconds[name] += perf_counter() - started

    def _body_force(self, time: float) -> np.ndarray:
        assert self._force is not None
        if self._steady_force is not None:
            return self._steady_force
        return self.grid.project(self._force(self._positions, time), self.space)
