"""The implicit part of the momentum equation, A = mass M + V (+ C), which both schemes solve."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np

from rheodg.codegen.forms import momentum as forms
from rheodg.codegen.forms import newton, preconditioning
from rheodg.codegen.forms.convection import face_speed
from rheodg.codegen.forms.steep import steep_linearization, steep_momentum
from rheodg.codegen.forms.viscosity import bounded_face_viscosity, fluidity, viscosity
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import SHEAR_RATE, TIME, Carried
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.friction import Friction
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.discretization.grid import Operator
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.schemes.slopes import Slopes, SteepSlopes
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.tuning import tuning


class Momentum:
    def __init__(self, setting: Setting, space: Space) -> None:
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        self.grid, method, formula = grid, problem.method, problem.law.formula
        points = space.degree + 1

        def on_faces(components: int = 1) -> Array:
            return grid.zeros(grid.cell.faces, *grid.on_face(points, components))

        self.coefficients: dict[str, Any] = {"nu": grid.zeros(*grid.in_cells(points)), "nu_face": on_faces()}
        self.coefficients["mass"] = 0.0
        self.law = ChainMap(problem.law.arguments(0.0), setting.carried)
        self.viscosity = grid.operator(recipe(viscosity, space, formula), self.law)
        self._viscosity_changes, self._has_viscosity = formula.has(SHEAR_RATE, TIME, Carried), False

        self.transports = method.convection in ("linearized", "implicit")
        self._iterates_transport = method.convection == "implicit"
        self._iterates_viscosity = method.viscosity != "linearized" and formula.has(SHEAR_RATE)
        self._follows_carried = problem.time.steady and formula.has(Carried)
        # Newton's Jacobian would not be exact for the bound, and Picard's method must give Newton's answer.
        self._bounding: list[Operator] = []
        if formula.has(SHEAR_RATE) and (problem.is_steep or not self._iterates_viscosity):
            data = self.coefficients | {"fluidity": grid.zeros(1, *grid.cell.shape(space.degree))}
            self._bounding = [
                grid.operator(recipe(f, space), data) for f in (fluidity, bounded_face_viscosity)
            ]
        operator = approximation = recipe(viscous, space)
        if self.transports:
            self.coefficients |= {"transport": grid.zeros(*grid.shape(space)), "face_speed": on_faces()}
            self._face_speed = grid.operator(recipe(face_speed, space), self.coefficients)
            operator = recipe(forms.momentum, space, method.skew_symmetric, self._iterates_transport)
            approximation = recipe(forms.momentum, space, method.skew_symmetric, False)
        speed = ("speed",) * self._iterates_transport
        with_data = boundaries.data("velocity", "traction", *speed) | {"grip": problem.flow_curve.grip}
        self._slip: Friction | None = None
        if boundaries.slip_laws:
            grip, nu_face = problem.flow_curve.grip, self.coefficients["nu_face"]
            self._slip = Friction(boundaries, space, formula, problem.is_steep, grip, nu_face)
            with_data |= self._slip.data
        iterates_slip = bool(self._slip and self._slip.is_nonlinear)
        self._homogeneous = grid.operator(operator, boundaries.data(*speed))

        self._state: np.ndarray | None = None
        self._caution, self.convection_share = 0.0, 1.0
        self._steep = SteepSlopes(grid, space, formula, with_data) if problem.is_steep else None
        self._slopes: Slopes | SteepSlopes | None = self._steep
        if not self._steep and self._iterates_viscosity and method.viscosity == "newton":
            self._slopes = Slopes(grid, space, formula)
        slopes = self._slopes.stored if self._slopes else {}
        if slopes or iterates_slip or problem.time.steady:
            nu = {"nu": self._steep.nu if self._steep else self.coefficients["nu"], "nu_face": on_faces()}
            self._in_cells = grid.operator(operator, ChainMap(nu, self.coefficients, boundaries.data(*speed)))
        flags = self.transports, method.skew_symmetric, self._iterates_transport
        jacobian = recipe(newton.linearization, space, *flags, bool(slopes))
        if self._steep:
            operator = recipe(steep_momentum, space, *flags)
            jacobian = recipe(steep_linearization, space, *flags, bool(self._slip))
        self._with_data = grid.operator(operator, with_data | slopes)
        self._linearization, iterated = self._homogeneous, (self._iterates_transport, bool(slopes))
        if any(iterated):
            self._linearization = grid.operator(jacobian, with_data | slopes)
        self.iteration = "newton" if any(iterated) else "linear"
        if self._iterates_viscosity or iterates_slip:
            self.iteration = "picard" if self._iterates_viscosity and not slopes else "primal-dual"
        self._slipping = self._slip.linearization(slopes) if self._slip else None
        do_nothing = grid.comm.allreduce(int(boundaries.is_kind["do_nothing"].sum()))
        self.is_symmetric = not (self.transports or slopes or do_nothing)

        fixed, kinds = (
            boundaries.fixed_components(),
            self._slip.kinds if self._slip else boundaries.homogeneous,
        )
        elliptic = Elliptic("viscous", approximation, self.coefficients, kinds, fixed)
        if self.transports:
            block = replace(approximation, block=True)
            upwinded = recipe(preconditioning.upwinded_momentum, space, method.skew_symmetric, grid.kind)
            elliptic = replace(elliptic, block=block, on_continuous=upwinded)
        self.inverse = tuning(grid).stiffness(grid, elliptic, problem.solver.preconditioner)

    def begin(self, step: Step, u: np.ndarray) -> None:
        """Takes the coefficients from the extrapolated velocity."""
        self.coefficients["mass"], self.law[TIME.name] = step.mass, step.time
        if self._viscosity_changes or not self._has_viscosity:
            self._set_viscosity(u)
        if self.transports and not self._iterates_transport:
            self._set_transport(u)

    def evaluate(self, u: np.ndarray, result: np.ndarray) -> None:
        """A(u) with the boundary data. Implicit coefficients follow u."""
        if (self._iterates_viscosity or self._follows_carried) and not self._steep:
            self._set_viscosity(u)
        if self._slip:
            self._slip.evaluate(u, self.law)
        if self._steep:
            self._steep.evaluate(u=u, **self.law)
        if self._iterates_transport:
            self._set_transport(u)
        self._with_data(u=u, result=result, **self.coefficients)

    def linearize(self, u: np.ndarray, step: np.ndarray, cautious: bool = False) -> None:
        """At the velocity last evaluated. `step` led there from the last linearization, or is zero."""
        self._state, self._caution = u, float(cautious)
        if self._steep:  # V is left to the preconditioner
            self._set_viscosity(u)
        if self._slopes:
            self._slopes.linearize(u, step, self.law)
        if self._slip:
            self._slip.linearize(self.grid.norm(step) > 0)

    def apply(self, du: np.ndarray, result: np.ndarray) -> None:
        """The linearization."""
        state = self.grid.scratch.unchanging(self._state)
        point = {"state": state, "caution": self._caution, "convection_share": self.convection_share}
        self._linearization(u=du, result=result, **point, **self.coefficients)
        if self._slipping:
            self._slipping(u=du, result=result, **point)

    def size_of_forces(self, u: np.ndarray) -> float:
        """At the velocity last evaluated. Without its faces' fluxes, a cell's stresses do not cancel."""
        with self.grid.scratch(len(u)) as forces:
            self._in_cells(u=u, result=forces, mass=0.0)
            return self.grid.norm(forces)

    def viscosity_at(self, u: np.ndarray) -> np.ndarray:
        """In the cells, and without a change to the coefficients."""
        backend = self.grid.backend
        arrays = {name: backend.zeros(self.coefficients[name].shape, float) for name in ("nu", "nu_face")}
        self.viscosity(u=u, **arrays)
        return backend.read(arrays["nu"]).copy()

    def typical_viscosity(self) -> float:
        """The harmonic mean, which is about that of the fluid that is sheared."""
        with np.errstate(divide="ignore"):
            return float(np.divide(1, self.grid.mean(1 / self.grid.backend.read(self.coefficients["nu"]))))

    def contrast(self) -> float:
        """The largest viscosity over the typical one."""
        return self.grid.largest(self.grid.backend.read(self.coefficients["nu"])) / self.typical_viscosity()

    def _set_viscosity(self, u: np.ndarray) -> None:
        self.viscosity(u=u, nu=self.coefficients["nu"], nu_face=self.coefficients["nu_face"])
        for operator in self._bounding:
            operator()
        self._has_viscosity = True

    def _set_transport(self, u: np.ndarray) -> None:
        self.grid.backend.write(self.coefficients["transport"], u)
        self._face_speed(u=u)
