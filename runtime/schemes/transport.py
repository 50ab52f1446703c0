"""Ends a step with the carried fields, and takes the step again if the flow had them too far off."""

from collections.abc import Sequence

import numpy as np

from rheodg.codegen.language.symbols import Carried as Symbol
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.carried import Carried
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
                weights = np.concatenate(
                    [
                        np.full(len(each.known), (each in self._acting) / (each.spread() or 1))
                        for each in carried.equations
                    ]
                )
                new[:] = anderson(self._taken, new, weights)
            for scheme in self._flow:
                scheme.begin(step)
            for scheme in self._flow:
                scheme.solve(step)
        cause = f"did not agree with the flow after {MAX_PASSES} passes"
        raise SolveFailed(self._acting[0].solver.name, cause, self._acting[0].field.of(new - self._taken))

    def _lags(self) -> bool:
        for field in (each.field for each in self._acting):
            lag, change = (
                self.grid.norm(field.new - other) for other in (field.of(self._taken), field.level())
            )
            if lag > TOLERATED_LAG * change:
                return True
        return False

    def _lag_matters(self, step: Step) -> bool:
        grid, flow, new = self.grid, self._incompressible, self._carried.unknowns.new
        if buoyancy := self.problem.buoyancy:
            temperature = self._acting[0].field
            force = np.linalg.norm(buoyancy.per_kelvin) * grid.norm(
                temperature.new - temperature.of(self._taken)
            )
            if force > NOTABLE_EFFECT * step.mass * grid.norm(flow.u.new) + self._round_off(temperature.new):
                return True
        if not self.problem.law.formula.has(Symbol):
            return False
        solved, nu = new.copy(), flow.momentum.viscosity_at(flow.u.new)
        new[:] = self._taken
        taken = flow.momentum.viscosity_at(flow.u.new)
        new[:] = solved
        return grid.mean(2 * np.abs(nu - taken) / (nu + taken)) > NOTABLE_EFFECT

    def _round_off(self, temperature: np.ndarray) -> float:
        assert self.problem.buoyancy is not None
        return 1e-10 * float(np.linalg.norm(self.problem.buoyancy.per_kelvin)) * self.grid.norm(temperature)
