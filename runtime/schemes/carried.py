"""The temperature and the scalars: their values, ranges and equations."""

import math
from functools import cached_property

import numpy as np

from rheodg.codegen.language.symbols import Carried as Symbol
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.exchange import Exchanges
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.errors import InputError
from rheodg.runtime.schemes import ranges
from rheodg.runtime.schemes.carrier import Carrier
from rheodg.runtime.schemes.diagnosis import worst_place
from rheodg.runtime.schemes.equation import Equation
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.solvers.linear import SolveFailed

MAX_SWEEPS = 100
UNBOUNDED = 1e300  # kernels are compiled for finite numbers
# Of the rate of diffusion or else of turnover. It keeps a steady field finite where nothing else reaches.
LEAST_RATE = 1e-9
OVERSHOOT = 0.02  # of the range: a cell's mean that is further out comes from an earlier run's data


class Carried(Scheme):
    """It comes before the flow, which takes the extrapolated fields. `Transport` then solves for them."""

    def __init__(self, setting: Setting) -> None:
        grid, problem, boundaries = setting.grid, setting.problem, setting.boundaries
        space, self._setting = Space(grid.dim, problem.method.degree), setting
        fields = [Field(scalar.name, space, (scalar.initial,)) for scalar in problem.scalars]
        super().__init__(setting, fields)
        self.carrier = Carrier(boundaries, space, Space(grid.dim, space.degree, grid.components))
        self.equations, self._given = [], []
        for scalar, field in zip(problem.scalars, fields):
            exchanges = Exchanges(
                boundaries, scalar.name, scalar.symbol, scalar.initial, problem.time.end or 0
            )
            self.equations.append(Equation(setting, scalar, field, exchanges, self.carrier))
            self._given.append(ranges.extremes(grid, scalar.initial, space.degree))
            setting.carried[scalar.symbol.name] = field.new
        self._length = grid.geometry.length()
        self.solvers = [equation.solver for equation in self.equations]
        self._accepted, self._is_restored, self.time = list(self._given), False, 0.0
        self._take_boundary_data()

    @property
    def iterations(self) -> dict[str, int]:
        names = dict.fromkeys(solver.name for solver in self.solvers)
        return {name: sum(each.iterations for each in self.solvers if each.name == name) for name in names}

    def start(self, time: float) -> None:
        super().start(time)
        for each in self.equations:
            if not math.isfinite(self.grid.norm(each.field.new)):
                place = worst_place(self.grid, each.field.new)
                raise InputError(
                    f"{each.scalar.key('initial')}: is not finite near {place}. Mend the expression."
                )

    def begin(self, step: Step) -> None:
        super().begin(step)
        self.time = step.time
        if self._is_restored and not self.problem.time.steady:
            self._widen_to_fields()
        with self.timing("transport"):
            if any(each.exchanges.varies for each in self.equations):
                self._take_boundary_data()
            if not self.problem.time.steady:
                with self.grid.scratch(self.unknowns.size) as known:
                    self.unknowns.levels.combine(step.old, known)
                    for each in self.equations:
                        each.known[:], each.coefficients["mass"] = each.field.of(known), step.mass

    def solve(self, step: Step) -> None:
        """That needs the new velocity."""

    def settle(self, u: np.ndarray, tolerance: float, only: list[Equation] | None = None) -> None:
        """Solves for the new values, until no sweep over the equations changes one by that much."""
        self.take(u)
        waiting = equations = only or self.equations
        for _ in range(MAX_SWEEPS):
            moved: dict[Symbol, int] = {}
            for place, each in enumerate(equations):
                is_due = each in waiting or each.needs & moved.keys()
                if is_due and each.improve(u, self.time) > tolerance:
                    moved[each.scalar.symbol] = place
            waiting = [
                each
                for place, each in enumerate(equations)
                if any(
                    moved.get(symbol, -1) >= place + each.is_solved_at_once
                    for symbol in each.needs | {each.scalar.symbol}
                )
            ]
            if not waiting:
                return
        cause = f"did not converge in {MAX_SWEEPS} iterations on its source"
        raise SolveFailed(waiting[0].solver.name, cause, waiting[0].field.new - waiting[0].field.level())

    def take(self, u: np.ndarray) -> None:
        self.carrier.take(u)
        if self.problem.time.steady:
            length, speed = self._length, self.grid.largest(np.abs(u))
            for each in self.equations:
                rate = LEAST_RATE * (each.scalar.diffusivity / length**2 or speed / length or 1)
                each.coefficients["mass"] = rate
                np.multiply(each.field.of(self._initial), rate, out=each.known)

    def accept(self) -> None:
        super().accept()
        self._accepted = list(self._given)

    def state(self) -> dict[str, np.ndarray]:
        return {
            f"range_{each.field.name}": np.array(ends) for each, ends in zip(self.equations, self._accepted)
        }

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        if not self.problem.time.steady:
            saved = (scalars.get(name, ends).tolist() for name, ends in self.state().items())
            self._accepted = list(map(_joined, self._accepted, saved))
            self._is_restored, self.time = not scalars["steps"], float(scalars["times"][0])
        self._take_boundary_data()

    def declare(self) -> None:
        for each in self.equations:
            each.inverse.matrix_free.declare()

    @cached_property
    def _initial(self) -> np.ndarray:
        return np.concatenate([self.from_formulas(each.field, 0.0) for each in self.equations])

    def _take_boundary_data(self) -> None:
        for each in self.equations:
            each.exchanges.set_time(self.time)
        self._given = [
            _joined(ends, each.exchanges.extremes()) for each, ends in zip(self.equations, self._accepted)
        ]
        for scalar, ends in zip(self.problem.scalars, ranges.invariant(self.problem.scalars, self._given)):
            names = (symbol.name for symbol in scalar.symbol.range)
            self._setting.carried.update(zip(names, np.clip(ends, -UNBOUNDED, UNBOUNDED).tolist()))

    def _widen_to_fields(self) -> None:
        """Those of another run may lie outside the range of this one's data."""
        grid, self._is_restored = self.grid, False
        for i, each in enumerate(self.equations):
            values = grid.to_slots(each.field.level(), (each.field.new.size // max(grid.mesh.slots, 1),))[
                grid.mesh.filled
            ]
            means = values.sum(axis=1) / max(values.shape[1], 1)
            ends = [(-part.min(initial=np.inf), part.max(initial=-np.inf)) for part in (means, values)]
            (below, above), (lowest, highest) = np.max(grid.comm.allgather(ends), axis=0).tolist()
            least, most = self._given[i]
            slack = OVERSHOOT * (above + below)
            self._accepted[i] = (
                -lowest if -below < least - slack else least,
                highest if above > most + slack else most,
            )
        self._take_boundary_data()


def _joined(first: ranges.Range, second: ranges.Range) -> ranges.Range:
    return min(first[0], second[0]), max(first[1], second[1])
