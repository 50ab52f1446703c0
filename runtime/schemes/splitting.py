"""The splitting scheme: a Poisson equation for the pressure, then the momentum equation for the velocity."""

import numpy as np

from rheodg.codegen.forms import splitting as forms
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, Carried
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.bdf import Step, extrapolation
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.projection import Projection
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.schemes.vorticity import BoundaryVorticity
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver

PRESSURE_ORDER = 2  # of the extrapolation in the pressure equation; a higher one is only conditionally stable
STIFF = 0.03  # nu dt / spacing^2, above which the inverse mass matrix is no preconditioner


class Splitting(Incompressible):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        space, pressure, momentum = self.space, self.pressure, self.momentum
        varies = problem.law.formula.has(SHEAR_RATE, Carried, *COORDINATES)
        corrected = problem.method.stress_correction and varies
        self._correction = grid.operator(recipe(forms.stress_correction, space)) if corrected else None
        self._vorticity = BoundaryVorticity(grid, space)
        flux = recipe(forms.pressure_flux, space, corrected, kind="add")
        self._flux = grid.operator(flux, boundaries.data("velocity"))
        if problem.time.order > PRESSURE_ORDER:
            self._nu = {
                name: grid.backend.zeros(momentum.coefficients[name].shape, float)
                for name in ("nu", "nu_face")
            }
            flux = recipe(forms.convective_pressure_flux, space, kind="add")
            self._convective_flux = grid.operator(flux, boundaries.data())

        poisson, points = pressure.poisson, pressure.space.degree + 1
        self._laplace = grid.operator(poisson.recipe, boundaries.data("pressure", points=points))
        self._source = grid.vector(pressure.space)
        self.poisson = pressure.poisson_solver(problem.solver.rtol)
        self.solvers.append(self.poisson)
        size, is_symmetric = len(self.rhs), momentum.is_symmetric and not problem.bulk_velocity
        viscous = LinearSolver("viscous", grid, size, self._apply, momentum.inverse, is_symmetric)
        self._solve_with(viscous, size)
        self.project = Projection(self, boundaries)
        # What is declared now is built with the other kernels, on all cores.
        pressure.declare()
        scales = setting.scales
        if scales.viscosity * scales.step / scales.spacing**2 > STIFF:
            momentum.inverse.multigrid  # noqa: B018

    def solve(self, step: Step) -> None:
        with self.timing("explicit terms"), self.grid.scratch(len(self.rhs)) as acceleration:
            self._set_rhs(step, acceleration)
            self._set_source(step, acceleration)
        with self.timing("pressure"):
            self._solve_pressure()
        with self.timing("viscous"):
            self.pressure.add_gradient(p=self.p.new, result=self.rhs, scale=-1.0)
            self.iteration.solve(self.u.new, self.scale)
        self._finish_pressure()

    def _apply(self, du: np.ndarray, result: np.ndarray) -> None:
        self.momentum.apply(du, result)
        for term in self.terms:
            term.add_linearization(du, result)

    def _set_source(self, step: Step, acceleration: np.ndarray) -> None:
        """The right-hand side of the Poisson equation. Adds to the acceleration what only this needs."""
        weights = extrapolation(step.ages[:PRESSURE_ORDER])
        if self.momentum.transports:
            self._subtract_convection(weights, acceleration)
        if len(step.ages) <= PRESSURE_ORDER:
            self._set_source_at(self.u.new, self.momentum.coefficients["nu"], step, acceleration)
            return
        with self.grid.scratch(len(acceleration)) as u:
            self.unknowns.levels.combine(weights, u)
            self.momentum.viscosity(u=u, **self._nu)
            self._set_source_at(u, self._nu["nu"], step, acceleration)
        if self.problem.method.convection == "explicit":
            for age, weight in enumerate(step.beta - np.append(weights, 0)):
                self._convective_flux(u=self.u.level(age), scale=weight, result=self._source)

    def _set_source_at(self, u: np.ndarray, nu: Array, step: Step, acceleration: np.ndarray) -> None:
        if self._correction:
            self._correction(u=u, nu_h=nu, mass=step.mass, acceleration=acceleration)
        self.pressure.homogeneous_divergence(u=acceleration, result=self._source, scale=-1.0)
        self._flux(u=u, nu_h=nu, vorticity=self._vorticity(u, nu), mass=step.mass, result=self._source)
        for term in self.terms:
            term.add_source(u, self.u.level(), step.mass, self._source)

    def _solve_pressure(self) -> None:
        source, p, settings = self._source, self.p.new, self.problem.solver
        floor = max(settings.atol, ROUND_OFF * self.grid.norm(source))
        with self.grid.scratch(len(p)) as laplacian:
            self._laplace(u=p, result=laplacian)
            source -= laplacian
        self.pressure.make_compatible(source)
        with self.grid.scratch(len(p)) as increment:
            self.poisson.solve(source, increment, settings.rtol, floor)
            p += increment
