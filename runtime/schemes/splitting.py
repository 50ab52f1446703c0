"""The splitting scheme: a Poisson equation for the pressure, then the momentum equation for the velocity."""

import numpy as np

from rheodg.codegen.forms import splitting as forms
from rheodg.codegen.recipe import recipe
from rheodg.codegen.symbols import COORDINATES, SHEAR_RATE
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.backflow import Backflow
from rheodg.runtime.schemes.bdf import Step, extrapolation
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.scheme import Scheme
from rheodg.runtime.schemes.vorticity import BoundaryVorticity
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver

PRESSURE_ORDER = 2  # of the extrapolation in the pressure equation; a higher one is only conditionally stable


class Splitting(Scheme):
    def __init__(self, grid: Grid, problem: Problem, boundaries: Boundaries) -> None:
        super().__init__(grid, problem, boundaries)
        space, pressure, momentum = self.space, self.pressure, self.momentum
        corrected = problem.method.stress_correction and problem.law.formula.has(SHEAR_RATE, *COORDINATES)
        self._correction = grid.operator(recipe(forms.stress_correction, space)) if corrected else None
        self._vorticity = BoundaryVorticity(grid, space)
        flux = recipe(forms.pressure_flux, space, corrected, kind="add")
        self._flux = grid.operator(flux, boundaries.data("velocity"))
        self._backflow = Backflow(boundaries, space)
        if problem.time.order > PRESSURE_ORDER:
            self._nu = {
                name: grid.backend.zeros(momentum.coefficients[name].shape, float)
                for name in ("nu", "nu_face")
            }
            flux = recipe(forms.convective_pressure_flux, space, kind="add")
            self._convective_flux = grid.operator(flux, boundaries.data())

        poisson, points = pressure.poisson, pressure.space.degree + 1
        self._laplace = grid.operator(poisson.recipe, boundaries.data("pressure", points=points))
        homogeneous = grid.operator(poisson.recipe, poisson.boundary(grid))
        self._source, self._increment = grid.vector(pressure.space), grid.vector(pressure.space)
        self.poisson = LinearSolver(
            "pressure",
            grid,
            len(self.p),
            lambda p, result: homogeneous(u=p, result=result),
            pressure.inverse_laplacian,
            symmetric=True,
        )
        self.solvers.append(self.poisson)
        viscous = LinearSolver(
            "viscous", grid, self.split, self._apply, momentum.inverse, momentum.is_symmetric
        )
        self.make_iteration(viscous, self.split)

    def solve(self, step: Step) -> float:
        with self.timing("explicit terms"):
            scale = self.set_rhs(step)
            self._backflow.add_force(self.u, self.rhs)
            self._set_source(step)
        with self.timing("pressure"):
            self._solve_pressure()
        with self.timing("viscous"):
            self.pressure.add_gradient(p=self.p, result=self.rhs, scale=-1.0)
            self.iteration.solve(self.u, scale)
        return scale

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        self.momentum.evaluate(x, result)
        np.subtract(self.rhs, result, out=result)
        self.windkessels.correct_residual(x, result)

    def _apply(self, du: np.ndarray, result: np.ndarray) -> None:
        self.momentum.apply(du, result)
        self.windkessels.add_linearization(du, result)

    def _set_source(self, step: Step) -> None:
        """The right-hand side of the Poisson equation. Uses up `known`."""
        source, work, momentum = self._source, self.iteration.work, self.momentum
        u, nu, weights = self.u, momentum.coefficients["nu"], extrapolation(step.ages[:PRESSURE_ORDER])
        if momentum.transports:
            self.subtract_convection(weights, work)
        is_lower = len(step.ages) > PRESSURE_ORDER
        if is_lower:
            u, nu = work, self._nu["nu"]
            self.levels.combine(weights, u)
            momentum.viscosity(u=u, **self._nu)
        if self._correction:
            self._correction(u=u, nu_h=nu, mass=step.mass, acceleration=self.known)
        self.pressure.homogeneous_divergence(u=self.known, result=source, scale=-1.0)
        self._flux(u=u, nu_h=nu, vorticity=self._vorticity(u, nu), mass=step.mass, result=source)
        self._backflow.add_pressure(u, self.levels[0][: self.split], step.mass, source)
        if is_lower and self.problem.method.convection == "explicit":
            for age, weight in enumerate(step.beta - np.append(weights, 0)):
                self._convective_flux(u=self.levels[age][: self.split], scale=weight, result=source)

    def _solve_pressure(self) -> None:
        source, increment, settings = self._source, self._increment, self.problem.solver
        floor = max(settings.atol, ROUND_OFF * self.grid.norm(source))
        self._laplace(u=self.p, result=increment)
        source -= increment
        self.pressure.make_compatible(source)
        self.poisson.solve(source, increment, settings.rtol, floor)
        self.p += increment
