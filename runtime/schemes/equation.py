"""The equation of one carried field."""

import math
from collections import ChainMap
from dataclasses import replace

import numpy as np
import sympy as sp

from rheodg.codegen.forms import transport as forms
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.kernels.recipe import FormRecipe, recipe
from rheodg.codegen.language.symbols import SHEAR_RATE, TIME, Carried
from rheodg.runtime.boundaries.exchange import Exchanges
from rheodg.runtime.boundaries.slip import Slip
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.schemes.carrier import Carrier, Return
from rheodg.runtime.schemes.problem import Scalar
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.advective import Advective, Factors
from rheodg.runtime.solvers.linear import ROUND_OFF, LinearSolver
from rheodg.runtime.solvers.multigrid import Elliptic
from rheodg.runtime.solvers.recall import Recalling

LONGEST_SOLVE = 200
STEADY_RTOL, MARGIN = 1e-4, 10  # of each solve; and what the error may be, over its residual
INSIDE = 1e-9  # of its range, from the ends of that: a source such as sqrt(c) has no slope there
NEARLY_HELD = 3.0  # a Biot number
NOISE = 1e-9  # of a field's size: steps below that which stop shrinking are round-off
LEAST_SPREAD = 1e-6  # of a field's size


def whole_source(scalar: Scalar, law: Law) -> Law:
    if not scalar.heating:
        return scalar.source
    heating = Law.from_expression(sp.Float(scalar.heating), "heating")
    formula = scalar.source.formula + heating.formula * law.formula * SHEAR_RATE**2
    return Law(formula, {**scalar.source.parameters, **heating.parameters, **law.parameters})


class Equation:
    """mass c - known + advection + diffusion = source"""

    def __init__(self, setting: Setting, scalar: Scalar, field: Field, carrier: Carrier) -> None:
        grid, problem, boundaries, space = setting.grid, setting.problem, setting.boundaries, field.space
        self.grid, self.scalar, self.field, self._is_steady = grid, scalar, field, problem.time.steady
        self._carrier, self._carried = carrier, setting.carried
        self._rtol = STEADY_RTOL if self._is_steady else problem.solver.rtol
        self.exchanges = Exchanges(
            boundaries, scalar.name, scalar.symbol, scalar.initial, problem.time.end or 0
        )
        self.coefficients = carrier.coefficients | {
            "mass": 0.0,
            "diffusivity": scalar.diffusivity,
            "reaction": grid.zeros(*grid.in_cells(space.degree + 1)),
            "nu": grid.backend.put(np.array([scalar.diffusivity or 1e-300]), float),  # for a Peclet number
        }
        self.known, self._ones = grid.vector(space), grid.uniform(space)
        self._last_step = math.inf
        self._return: Return | None = None

        source = whole_source(scalar, problem.law)
        self.needs, self._law = source.formula.atoms(Carried), source.arguments(0.0)
        self._is_linear = not source.formula.diff(scalar.symbol).has(scalar.symbol)
        data = ChainMap(self._law, setting.carried, self.coefficients)
        self._source = grid.operator(recipe(forms.source, space, source.formula, scalar.symbol), data)
        self._slip = None
        if scalar.heating and boundaries.slip_laws:
            law = problem.law.formula, problem.is_steep, problem.flow_curve.grip
            self._slip = Slip(boundaries, replace(space, components=grid.components), *law)

        form = recipe(forms.advection_diffusion, space)
        self._with_data = grid.operator(form, ChainMap(self.coefficients, self.exchanges.data))
        self._homogeneous = grid.operator(form, ChainMap(self.coefficients, self.exchanges.homogeneous(grid)))
        factors = Factors(
            self._apply_locally, problem.solver.preconditioner, problem.spare_memory, self._is_steady
        )
        self.inverse = Advective(grid, self._for_multigrid(form), self._reach, factors)
        self.solver = LinearSolver(scalar.solve_name, grid, len(self.known), self.apply, self.inverse, False)
        self.solver.limit = LONGEST_SOLVE
        self._recalling = Recalling(self.solver, len(self.known) * (not self._is_steady))

    @property
    def sets_its_level(self) -> bool:
        """Without any inflow. Collective."""
        is_anchored = self.exchanges.is_anchored and self.scalar.diffusivity
        return bool(is_anchored or self.scalar.source.formula.has(self.scalar.symbol))

    def doubt_after(self, changed: "Equation", change: float) -> float:
        """About how far off the field may be, once a step of that size has been taken for one."""
        if changed is self and self._is_linear:
            return MARGIN * self._rtol * change
        if changed is self and not self._is_steady:  # a slow source is as good as linear
            fastest = self.grid.largest(self.grid.backend.read(self.coefficients["reaction"]))
            return change * min(1, fastest / self.coefficients["mass"])
        return change * (changed.scalar.symbol in self.needs)

    def residual(self, u: np.ndarray, time: float, result: np.ndarray) -> float:
        """At the new values, for a velocity that the carrier has taken. Returns the size of its terms."""
        self._law[TIME.name], c = time, self.field.new
        if self._slip:
            self._slip.evaluate(u, ChainMap(self._law, self._carried))
            self.exchanges.set_friction(self.scalar.heating * self._slip.power())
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
        grid, c = self.grid, self.field.new
        with grid.scratch(len(c)) as residual, grid.scratch(len(c)) as step:
            floor = ROUND_OFF * self.residual(u, time, residual)
            self.inverse.take_coefficients()
            solver = self.solver if self._is_steady else self._recalling
            solver.solve(residual, step, self._rtol, floor)
            c += step
            earlier, self._last_step = self._last_step, grid.norm(step)
        is_noise = earlier / 2 < self._last_step < NOISE * grid.norm(c)
        return 0.0 if is_noise else self._last_step / (self.spread() or math.inf)

    def spread(self) -> float:
        """The norm of the field less its mean, since a temperature's zero is arbitrary."""
        c, ones = self.field.new, self._ones
        count, total, squares = self.grid.total(np.array([ones @ ones, ones @ c, c @ c]))
        return math.sqrt(max(squares - total**2 / count, LEAST_SPREAD**2 * squares))

    def _for_multigrid(self, form: FormRecipe) -> Elliptic:
        grid, exchanges = self.grid, self.exchanges
        transfer = exchanges.transfer.max(axis=tuple(range(1, exchanges.transfer.ndim)))
        is_cooled = transfer * grid.geometry.length() > NEARLY_HELD * self.scalar.diffusivity
        return Elliptic(
            "scalar",
            form,
            self.coefficients,
            exchanges.homogeneous,
            (exchanges.is_held | is_cooled)[:, None],
            block=replace(form, block=True),
            on_continuous=recipe(forms.upwinded_advection_diffusion, self.field.space, grid.kind),
            mend=self._carrier.mend,
        )

    def _apply_locally(self, c: np.ndarray, result: np.ndarray) -> None:
        self._homogeneous(u=c, result=result)
        self._carrier.mend(self.grid, c, result)

    def _own_range(self) -> dict[str, float]:
        if self._is_linear:
            return {}
        names = [symbol.name for symbol in self.scalar.symbol.range]
        least, most = (self._carried[name] for name in names)
        margin = INSIDE * min(most - least, max(1, min(abs(least), abs(most))))
        return dict(zip(names, (least + margin, most - margin)))

    def _reach(self) -> float:
        return self._carrier.reach(self.coefficients["mass"], self.scalar.diffusivity)
