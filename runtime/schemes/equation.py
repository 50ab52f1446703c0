"""The equation of one carried field."""

import math
from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from rheodg.codegen.forms import transport as forms
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import SHEAR_RATE, TIME, Carried
from rheodg.runtime.boundaries.exchange import Exchanges
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.schemes.carrier import Carrier, Return
from rheodg.runtime.schemes.problem import Scalar
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.advective import Advective, Factors
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.recall import Recalling

LONGEST_SOLVE = 200
INSIDE = 1e-9  # of its range, from the ends of that: a source such as sqrt(c) has no slope there
NEARLY_HELD = 3.0  # a Biot number
LEAST_SPREAD = 1e-6  # of a field's size


def whole_source(scalar: Scalar, law: Law) -> Law:
    if not scalar.heating:
        return scalar.source
    heating = Law.from_expression(sp.Float(scalar.heating), "heating")
    formula = scalar.source.formula + heating.formula * law.formula * SHEAR_RATE**2
    return Law(formula, {**scalar.source.parameters, **heating.parameters, **law.parameters})


class Equation:
    """mass c - known + advection + diffusion = source"""

    def __init__(
        self, setting: Setting, scalar: Scalar, field: Field, exchanges: Exchanges, carrier: Carrier
    ) -> None:
        grid, problem, space = setting.grid, setting.problem, field.space
        self.grid, self.scalar, self.field, self.exchanges = grid, scalar, field, exchanges
        self._carrier, self._settings, self._carried = carrier, problem.solver, setting.carried
        self._is_steady = problem.time.steady
        own: dict[str, Any] = {"mass": 0.0, "diffusivity": scalar.diffusivity}
        own["reaction"] = grid.zeros(*grid.in_cells(space.degree + 1))
        own["nu"] = grid.backend.put(np.array([scalar.diffusivity or 1e-300]), float)  # for a Peclet number
        self.coefficients = own | carrier.coefficients
        self._return: Return | None = None
        self.known, self._ones = grid.vector(space), grid.uniform(space)

        source = whole_source(scalar, problem.law)
        self.needs = source.formula.atoms(Carried)
        self.is_linear = not source.formula.diff(scalar.symbol).has(scalar.symbol)
        # A linear solve gains some digits only, which from a cold start are too few.
        self.is_solved_at_once = not problem.time.steady and (
            scalar.symbol not in self.needs or self.is_linear
        )
        self._law = source.arguments(0.0)
        data = ChainMap(self._law, setting.carried, self.coefficients)
        self._source = grid.operator(recipe(forms.source, space, source.formula, scalar.symbol), data)
        form = recipe(forms.advection_diffusion, space)
        self._with_data = grid.operator(form, ChainMap(self.coefficients, exchanges.data))
        self._homogeneous = grid.operator(form, ChainMap(self.coefficients, exchanges.homogeneous(grid)))

        conductance = scalar.diffusivity / grid.geometry.length()
        is_cooled = (
            exchanges.transfer.max(axis=tuple(range(1, exchanges.transfer.ndim))) > NEARLY_HELD * conductance
        )
        elliptic = Elliptic(
            "scalar",
            form,
            self.coefficients,
            exchanges.homogeneous,
            (exchanges.is_held | is_cooled)[:, None],
            block=replace(form, block=True),
            on_continuous=recipe(forms.upwinded_advection_diffusion, space, grid.kind),
            mend=carrier.mend,
        )
        factors = Factors(
            self._apply_locally, problem.solver.preconditioner, problem.spare_memory, self._is_steady
        )
        self.inverse = Advective(grid, elliptic, self._reach, factors)
        self.solver = LinearSolver(scalar.solve_name, grid, len(self.known), self.apply, self.inverse, False)
        self.solver.limit = LONGEST_SOLVE
        self._recalling = Recalling(self.solver, len(self.known) * (not problem.time.steady))

    def residual(self, u: np.ndarray, time: float, result: np.ndarray) -> float:
        """At the new values, for a velocity that the carrier has taken. Returns the size of its terms."""
        self._law[TIME.name], c = time, self.field.new
        self._source(velocity=u, known=self.known, result=result, **self._own_range())
        with self.grid.scratch(len(c)) as applied:
            self._with_data(u=c, result=applied)
            self._carrier.mend(self.grid, c, applied)
            if not self._is_steady:
                self._return = self._carrier.plan_return()
                self._carrier.give_back(self._return, applied)
            scale = self.grid.norm(result)
            result -= applied
        return scale

    def apply(self, c: np.ndarray, result: np.ndarray) -> None:
        self._apply_locally(c, result)
        if self._return:
            self._carrier.give_back(self._return, result)

    def improve(self, u: np.ndarray, time: float) -> float:
        """One step of Newton's method. Returns its size over the field's spread."""
        grid, c, settings = self.grid, self.field.new, self._settings
        with grid.scratch(len(c)) as residual, grid.scratch(len(c)) as step:
            floor = ROUND_OFF * self.residual(u, time, residual)
            self.inverse.take_coefficients()
            solver = self.solver if self._is_steady else self._recalling
            solver.solve(residual, step, settings.rtol, floor)
            c += step
            return grid.norm(step) / (self.spread() or math.inf)

    def spread(self) -> float:
        """The norm of the field less its mean, since a temperature's zero is arbitrary."""
        c, ones = self.field.new, self._ones
        count, total, squares = self.grid.total(np.array([ones @ ones, ones @ c, c @ c]))
        return math.sqrt(max(squares - total**2 / count, LEAST_SPREAD**2 * squares))

    def _apply_locally(self, c: np.ndarray, result: np.ndarray) -> None:
        self._homogeneous(u=c, result=result)
        self._carrier.mend(self.grid, c, result)

    def _own_range(self) -> dict[str, float]:
        if self.is_linear:
            return {}
        names = [symbol.name for symbol in self.scalar.symbol.range]
        least, most = (self._carried[name] for name in names)
        margin = INSIDE * min(most - least, max(1, min(abs(least), abs(most))))
        return dict(zip(names, (least + margin, most - margin)))

    def _reach(self) -> float:
        return self._carrier.reach(self.coefficients["mass"], self.scalar.diffusivity)
