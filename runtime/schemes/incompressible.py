"""What the schemes for velocity and pressure share: the operators, the explicit terms, and the boundary's."""

import numpy as np
import sympy as sp

from rheodg.codegen.forms.convection import convection, convection_for_pressure, explicit_points
from rheodg.codegen.forms.incompressibility import pressure_space
from rheodg.codegen.forms.mass import mass
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.term import Equations
from rheodg.runtime.discretization.bdf import Levels, Step
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.discretization.inverse_mass import inverse_mass_of
from rheodg.runtime.schemes.drive import Drive
from rheodg.runtime.schemes.forcing import BodyForce
from rheodg.runtime.schemes.momentum import Momentum
from rheodg.runtime.schemes.pressure import Pressure
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.solvers.linear import LinearSolver
from rheodg.runtime.solvers.nonlinear import Iteration


class Incompressible(Scheme):
    linear: LinearSolver  # these two solve for the velocity, and in the coupled scheme for the pressure too
    iteration: Iteration

    def __init__(self, setting: Setting) -> None:
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        method, time, exact = problem.method, problem.time, problem.exact
        space = self.space = Space(grid.dim, method.degree, grid.components)
        initial = problem.initial_velocity or (exact.velocity if exact else None)
        if problem.bulk_velocity and not initial:  # from rest, it would take an impulse
            initial = tuple(map(sp.Float, (*problem.bulk_velocity, 0)[: grid.components]))
        self.u = Field("velocity", space, initial)
        self.p = Field(
            "pressure", pressure_space(space), (exact.pressure,) if exact else None, problem.density
        )
        super().__init__(setting, [self.u, self.p])

        self.momentum = Momentum(setting, space)
        self.pressure = Pressure(grid, space, boundaries, problem)
        laplacian = self.pressure.poisson, self.pressure.inverse_laplacian
        self.terms = boundaries.terms(
            Equations(space, *laplacian, method.scheme, method.convection, time.order, time.steady)
        )
        if problem.bulk_velocity:
            self.terms.append(Drive(setting, space, self.momentum, self.pressure, self._evaluate_residual))
        self.rhs, self.scale = grid.vector(space), 0.0  # of the momentum equation, and the size of its terms
        self._mass, self._body_force = grid.operator(recipe(mass, space)), BodyForce(setting, space)

        self._convected: Levels | None = None  # M^-1 C(u)
        if method.convection == "explicit" or (method.convection != "none" and method.scheme == "splitting"):
            self._convected = Levels(time.order, len(self.rhs))
            data = boundaries.data("velocity", points=explicit_points(method.degree))
            data |= boundaries.without_backflow() if method.scheme == "splitting" else {}
            form = recipe(convection, space)
            if self.momentum.transports:  # then only the pressure equation needs it
                form = recipe(convection_for_pressure, space, method.skew_symmetric)
            self._convection = grid.operator(form, data)
            self._inverse_mass = inverse_mass_of(grid, space)

    @property
    def iterations(self) -> dict[str, int]:
        return super().iterations | {"nonlinear": self.iteration.iterations}

    def start(self, time: float) -> None:
        super().start(time)
        self.pressure.level(self.p.new)

    def begin(self, step: Step) -> None:
        super().begin(step)
        with self.timing("explicit terms"):
            for term in self.terms:
                term.begin(step)
        with self.timing("coefficients"):
            self.momentum.begin(step, self.u.new)

    def accept(self) -> None:
        for term in self.terms:
            term.accept()
        super().accept()
        with self.timing("explicit terms"):
            if self._convected:
                with self.grid.scratch(len(self.rhs)) as integrals:
                    self._convection(u=self.u.new, result=integrals)
                    self._inverse_mass(u=integrals, result=self._convected.push(), scale=1.0)

    def state(self) -> dict[str, np.ndarray]:
        return {name: values for term in self.terms for name, values in term.state().items()}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        for term in self.terms:
            term.restore(scalars)

    def declare(self) -> None:
        self.pressure.declare()
        self.pressure.inverse_laplacian.refresh()
        self.momentum.inverse.declare()

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        """Of the momentum equation."""
        u, forces = self.u.of(x), self.u.of(result)
        self.momentum.evaluate(u, forces)
        np.subtract(self.rhs, forces, out=forces)
        self._add_pressure(x, forces)
        for term in self.terms:
            term.correct_residual(u, forces)

    def linearize(self, x: np.ndarray, step: np.ndarray, cautious: bool) -> None:
        self.momentum.linearize(self.u.of(x), self.u.of(step), cautious)

    def change(self, step: np.ndarray) -> float:
        return self.grid.norm(self.u.of(step)) / (self.grid.norm(self.u.new) or 1)

    def size_of_forces(self, x: np.ndarray) -> float:
        return self.momentum.size_of_forces(self.u.of(x))

    def _add_pressure(self, x: np.ndarray, forces: np.ndarray) -> None:
        """Unless `rhs` holds it."""

    def _evaluate_residual(self) -> None:
        with self.grid.scratch(len(self.rhs)) as forces:
            Incompressible.residual(self, self.unknowns.new, forces)

    def _set_rhs(self, step: Step, acceleration: np.ndarray) -> None:
        """Fills in the explicit part of the acceleration, and sets `rhs` from it."""
        self.unknowns.levels.combine(step.old, acceleration)
        self._body_force.add(step.time, acceleration)
        if self.problem.method.convection == "explicit":
            self._subtract_convection(step.beta, acceleration)
        self._mass(u=acceleration, result=self.rhs)
        self.scale = self.grid.norm(self.rhs)
        for term in self.terms:
            term.add_force(self.u.new, self.rhs)

    def _subtract_convection(self, weights: np.ndarray, acceleration: np.ndarray) -> None:
        if self._convected:
            with self.grid.scratch(len(acceleration)) as extrapolated:
                self._convected.combine(weights, extrapolated)
                acceleration -= extrapolated

    def _finish_pressure(self) -> None:
        for term in reversed(self.terms):
            term.finish(self.u.new, self.p.new)
        self.pressure.level(self.p.new)

    def _solve_with(self, linear: LinearSolver, size: int) -> None:
        settings, self.linear = self.problem.solver, linear
        self.solvers.append(linear)
        self.iteration = Iteration(
            self, size, self.momentum.iteration, settings.rtol, settings.nonlinear_rtol, settings.atol
        )
