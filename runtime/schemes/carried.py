"""The temperature and the scalars: their values and their equations."""

import math
from functools import cached_property

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.schemes.carrier import Carrier
from rheodg.runtime.schemes.diagnosis import worst_place
from rheodg.runtime.schemes.equation import Equation
from rheodg.runtime.schemes.ranges import Ranges
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.solvers.linear import SolveFailed

MAX_SWEEPS = 100
# A steady field is drawn to its initial values at this share of the rate of diffusion, or else of turnover.
# That keeps it finite where nothing else reaches. If nothing else sets its level, round-off would.
LEAST_RATE, RATE_WHEN_ADRIFT = 1e-9, 1e-5
RUNAWAY = 1e3  # times its spread: how far the level of a field that is adrift may move


class Carried(Scheme):
    """It comes before the flow, which takes the extrapolated fields. `Transport` then solves for them."""

    def __init__(self, setting: Setting) -> None:
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        space = Space(grid.dim, problem.method.degree)
        fields = [Field(scalar.name, space, (scalar.initial,)) for scalar in problem.scalars]
        super().__init__(setting, fields)
        self.carrier = Carrier(boundaries, space, Space(grid.dim, space.degree, grid.components))
        self.equations = [Equation(setting, *pair, self.carrier) for pair in zip(problem.scalars, fields)]
        self.solvers = [equation.solver for equation in self.equations]
        setting.carried.update((each.scalar.symbol.name, each.field.new) for each in self.equations)
        self._ranges, self._time, self._length = (
            Ranges(self.equations, setting.carried),
            0.0,
            grid.geometry.length(),
        )

        self._adrift: list[Equation] = []
        given = np.abs(boundaries.values["speed"]), np.abs(boundaries.values["velocity"])
        if (
            problem.time.steady
            and boundaries.is_closed
            and grid.largest(given[0]) <= 1e-9 * grid.largest(given[1])
        ):
            self._adrift = [each for each in self.equations if not each.sets_its_level]
        for each in self._adrift:
            if sum(map(math.isfinite, self._ranges.reachable[each])) == 1:
                raise InputError(_no_steady_state(each))

    @property
    def iterations(self) -> dict[str, int]:
        names = dict.fromkeys(solver.name for solver in self.solvers)
        return {name: sum(each.iterations for each in self.solvers if each.name == name) for name in names}

    def start(self, time: float) -> None:
        super().start(time)
        for each in self.equations:
            if not math.isfinite(self.grid.norm(each.field.new)):
                key, place = each.scalar.key("initial"), worst_place(self.grid, each.field.new)
                raise InputError(f"{key}: is not finite near {place}. Mend the expression.")

    def begin(self, step: Step) -> None:
        super().begin(step)
        if self.problem.time.steady:
            return
        with self.timing("transport"), self.grid.scratch(self.unknowns.size) as known:
            self._set_time(step.time)
            self.unknowns.levels.combine(step.old, known)
            for each in self.equations:
                each.known[:], each.coefficients["mass"] = each.field.of(known), step.mass

    def solve(self, step: Step) -> None:
        """That needs the new velocity."""

    def settle(self, u: np.ndarray, tolerance: float, only: list[Equation] | None = None) -> None:
        """Solves for the new values, until no source has seen a field that then changes by that much."""
        self.carrier.take(u)
        equations = only or self.equations
        if self.problem.time.steady:
            self._draw_to_initial_values(u)
        waiting = list(equations)
        for _ in range(MAX_SWEEPS):
            for each in (each for each in equations if each in waiting):
                waiting.remove(each)
                change = each.improve(u, self._time)
                stale = [other for other in equations if other.doubt_after(each, change) > tolerance]
                waiting += [other for other in stale if other not in waiting]
            self._refuse_runaways(equations)
            if not waiting:
                return self._keep_means(equations)
        cause = f"did not converge in {MAX_SWEEPS} iterations on its source"
        raise SolveFailed(waiting[0].solver.name, cause, waiting[0].field.new - waiting[0].field.level())

    def accept(self) -> None:
        super().accept()
        self._ranges.accept()

    def state(self) -> dict[str, np.ndarray]:
        return self._ranges.state()

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        if not self.problem.time.steady:
            self._set_time(float(scalars["times"][0]))
            self._ranges.restore(scalars)

    def declare(self) -> None:
        for each in self.equations:
            each.inverse.matrix_free.declare()
        self.carrier.declare(self.grid.single)

    def _set_time(self, time: float) -> None:
        self._time = time
        for each in self.equations:
            each.exchanges.set_time(time)
        self._ranges.follow()

    @cached_property
    def _initial(self) -> np.ndarray:
        return np.concatenate([self.from_formulas(each.field, 0.0) for each in self.equations])

    def _draw_to_initial_values(self, u: np.ndarray) -> None:
        turnover = self.grid.largest(np.abs(u)) / self._length
        for each in self.equations:
            share = RATE_WHEN_ADRIFT if each in self._adrift else LEAST_RATE
            rate = each.coefficients["mass"] = share * (
                each.scalar.diffusivity / self._length**2 or turnover or 1
            )
            np.multiply(each.field.of(self._initial), rate, out=each.known)

    def _refuse_runaways(self, equations: list[Equation]) -> None:
        for each in (each for each in equations if each in self._adrift):
            if self.grid.norm(each.field.new - each.field.of(self._initial)) > RUNAWAY * each.spread():
                raise Diverged(_no_steady_state(each))

    def _keep_means(self, equations: list[Equation]) -> None:
        """Only round-off moves the level of a field that is adrift, unless its source depends on a field."""
        for each in (each for each in equations if each in self._adrift and not each.needs):
            drift = self.carrier.mean(each.field.new - each.field.of(self._initial))
            each.field.new[:] -= self.grid.uniform(each.field.space, drift)


def _no_steady_state(equation: Equation) -> str:
    scalar = equation.scalar
    mend = "Give a boundary a temperature or a heat_transfer_coefficient" if scalar.is_temperature else ""
    mend = mend or f"Give it a diffusivity and a value on a boundary, as in scalars = {{ {scalar.name} = 0 }}"
    mend += ", set heat.viscous_heating = false" * bool(scalar.heating)
    return (
        f"time.steady: {scalar.name} has no steady state, as nothing takes away what its sources add. "
        f"{mend}, or take time steps."
    )
