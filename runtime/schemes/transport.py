"""Ends a step with the carried fields, and takes the step again if the flow had them too far off."""

import math
from collections.abc import Sequence

import numpy as np

from rheodg.codegen.language.symbols import Carried as Symbol
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.schemes.carried import Carried
from rheodg.runtime.schemes.equation import NOISE
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.solvers.anderson import Anderson
from rheodg.runtime.solvers.linear import SolveFailed

SOURCE_TOLERANCE = 0.01  # of a field's spread. The source's error is about its square.
TOLERATED_LAG = 0.5  # of the step's change. Then an extrapolation cannot make the fields oscillate.
NOTABLE_EFFECT = 1e-3  # of the lag, on the viscosity or the velocity
MAX_PASSES = 20


class Transport(Scheme):
    """`flow` are the schemes that solve for the velocity."""

    def __init__(self, setting: Setting, carried: Carried, flow: Sequence[Scheme]) -> None:
        super().__init__(setting, [])
        self._carried, self._flow = carried, flow
        self._incompressible = next(each for each in flow if isinstance(each, Incompressible))
        self._acting = [each for each in carried.equations if each.scalar.symbol in self.problem.feedback]
        self._taken = np.zeros(carried.unknowns.size * bool(self._acting))  # by the flow

    def solve(self, step: Step) -> None:
        carried, u, settings = self._carried, self._incompressible.u.new, self.problem.solver
        if self.problem.time.steady:
            if self._incompressible.error <= settings.nonlinear_rtol:
                with self.timing("transport"):
                    carried.settle(u, settings.nonlinear_rtol)
            return
        new, anderson = carried.unknowns.new, Anderson(self.grid)
        for _ in range(MAX_PASSES):
            with self.timing("transport"):
                self._taken[:] = new[: len(self._taken)]
                carried.settle(u, SOURCE_TOLERANCE)
                if not (self._lags() and self._lag_matters(step)):
                    return
                new[:] = anderson(self._taken, new, self._weights())
            for scheme in self._flow:
                scheme.begin(step)
            for scheme in self._flow:
                scheme.solve(step)
        cause = f"did not agree with the flow after {MAX_PASSES} passes"
        raise SolveFailed(self._acting[0].solver.name, cause, self._acting[0].field.of(new - self._taken))

    def _weights(self) -> np.ndarray:
        weights = np.zeros(len(self._taken))
        for each in self._acting:
            each.field.of(weights)[:] = 1 / (each.spread() or 1)
        return weights

    def _lag(self, field: Field) -> float:
        return self.grid.norm(field.new - field.of(self._taken))

    def _lags(self) -> bool:
        fields, norm = (each.field for each in self._acting), self.grid.norm
        return any(self._lag(field) > TOLERATED_LAG * norm(field.new - field.level()) for field in fields)

    def _lag_matters(self, step: Step) -> bool:
        grid, flow, new = self.grid, self._incompressible, self._carried.unknowns.new
        if buoyancy := self.problem.buoyancy:
            temperature = self._acting[0].field
            lag = self._lag(temperature) - NOISE * grid.norm(temperature.new)
            if math.hypot(*buoyancy.per_kelvin) * lag > NOTABLE_EFFECT * step.mass * grid.norm(flow.u.new):
                return True
        if not self.problem.law.formula.has(Symbol):
            return False
        solved, nu = new.copy(), flow.momentum.viscosity_at(flow.u.new)
        new[:] = self._taken
        taken = flow.momentum.viscosity_at(flow.u.new)
        new[:] = solved
        return grid.mean(2 * np.abs(nu - taken) / (nu + taken)) > NOTABLE_EFFECT
