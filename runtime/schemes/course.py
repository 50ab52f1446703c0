"""A run's method, which changes when a step fails or shows a need. All ranks call together."""

from collections.abc import Iterator

import numpy as np

from rheodg.codegen.language.symbols import SHEAR_RATE
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.conditions.opening import Outlet
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.choice import SAFE, SOLID, VISCOUS, describe, first_choice, method_with, open_keys
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.problem import Method, Problem
from rheodg.runtime.schemes.scales import expected
from rheodg.runtime.schemes.splitting import Splitting
from rheodg.runtime.schemes.watch import Watch
from rheodg.runtime.solvers.linear import SolveFailed

NEGLIGIBLE_DEFECT, NOTABLE_DEFECT, TOLERATED_DEFECT = 0.0001, 0.001, 0.01
CALM = 100  # steps with a negligible defect, after which projections end
CHECK_EVERY = 8  # steps, for what takes more than a sum over the boundary
SETTLING = 4  # steps, after which extrapolation has forgotten the jump from one scheme's error to another's
LEEWAY = 5  # on the limit by which the method was first chosen
SHORTEST_RETRY = 1 / 64  # of the step that first failed


class Course:
    start_up = 10  # steps, in which an abrupt start dies away

    def __init__(self, problem: Problem, boundaries: Boundaries) -> None:
        self._problem, self._open = problem, open_keys(problem)
        self.scales, grid = expected(problem, boundaries), boundaries.grid
        self._watch = Watch(boundaries, Space(grid.dim, problem.method.degree, grid.components), self.scales)
        needed, self._reason = first_choice(problem, self.scales)
        self.safe = needed & self._open  # the settings that have left their cheap value
        # A circuit's pressure is implicit in its outflow, which a projection would change afterwards.
        has_circuits = any(isinstance(condition, Outlet) for condition in problem.boundaries)
        self._may_project = "scheme" in self._open and not has_circuits
        self.changes: list[str] = []  # what became of the method, and why
        self.failed_step = 0.0  # while steps are shorter than that, for its sake
        self._coupled_from = 0  # the step in which a mass defect ended the splitting
        self._projects_until = 0

    @property
    def method(self) -> Method:
        return method_with(self._problem, self.safe)

    @property
    def inflow(self) -> float:
        """The largest so far, or of those that are given. Zero in a closed domain."""
        return self._watch.inflow

    @property
    def summary(self) -> str:
        reason = self._reason if self._open & SOLID else "the case says so"
        reason = "the flow is steady" if self._problem.time.steady else reason
        return f"Method: {self._described}, since {reason}"

    def accepts(self, scheme: Incompressible, step: Step, number: int) -> bool:
        """If not, the method has changed, and the step is to be taken again."""
        watch, has_started = self._watch, number > self.start_up
        defect, inflow = watch.mass_defect(scheme, step)
        projects = self._may_project and isinstance(scheme, Splitting)
        # The last step counts, be it in the start-up. A projection serves there, whenever the run ends.
        counts = has_started or (step.time == self._problem.time.end and not projects)
        cause = f"outflow and inflow differed by {defect:.1%}"
        if counts and defect > TOLERATED_DEFECT and self._change({"scheme"}, cause, step):
            self._coupled_from = number
            return False
        if number % CHECK_EVERY == 0 and self._changes_on_a_closer_look(scheme, step, number):
            return False
        # Steps with a projection and without, in turns, would make the pressure and the forces jump.
        if has_started and defect > (NEGLIGIBLE_DEFECT if number < self._projects_until else NOTABLE_DEFECT):
            self._projects_until = number + CALM
        if projects and (number < self._projects_until or defect > TOLERATED_DEFECT):
            assert isinstance(scheme, Splitting)
            scheme.project(step)
        watch.inflow = inflow
        if step.dt >= self.failed_step * (1 - 1e-9):
            self.failed_step = 0.0
        return True

    def retry(self, error: SolveFailed, step: Step) -> float:
        """The length of the next try, with a method that may have changed. Zero gives up."""
        cause, asked = f"the {error.name} solve failed", self._problem
        if asked.time.steady:
            return 0.0
        # Values that are not finite come from the data or from an overflow, whatever the method.
        if error.is_finite:
            for keys in (SOLID, {"skew_symmetric"}):
                if self._change(keys, cause, step):
                    return step.dt
        self.failed_step = self.failed_step or step.dt
        return step.dt / 2 if step.dt / 2 >= 0.99 * SHORTEST_RETRY * self.failed_step else 0.0

    def all_methods(self) -> Iterator[Method]:
        """Takes on in turn each method that a run of this case may come to, on any mesh."""
        for keys in ((), ("viscosity",), ("scheme",), SOLID, (*SOLID, "skew_symmetric"), SAFE):
            self.safe = self._open & set(keys)
            yield self.method

    def state(self) -> dict[str, np.ndarray]:
        numbers = {"inflow": self._watch.inflow, "failed_step": self.failed_step}
        numbers |= {"coupled_from": self._coupled_from, "projects_until": self._projects_until}
        flags = {f"safe_{key}": int(key in self.safe) for key in SAFE}
        return {name: np.array(value) for name, value in (numbers | flags).items()}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        """Checkpoints from before `auto` hold none of this."""
        earlier = {key for key in self._open if scalars.get(f"safe_{key}", 0)}
        if earlier - self.safe:
            self.safe, self._reason = self.safe | earlier, "the run so far has shown a need"
        self.failed_step = float(scalars.get("failed_step", 0))
        self._coupled_from = int(scalars.get("coupled_from", 0))
        self._projects_until = int(scalars.get("projects_until", 0))
        self._watch.inflow = max(self._watch.inflow, float(scalars.get("inflow", 0)))

    def _changes_on_a_closer_look(self, scheme: Incompressible, step: Step, number: int) -> bool:
        watch, cheap = self._watch, self._open - self.safe
        if cheap & SOLID and watch.diffusion(scheme, step) > LEEWAY * VISCOUS:
            return self._change(SOLID, "viscosity has come to rule a step", step)
        if number <= max(self.start_up, self._coupled_from + SETTLING):
            return False
        if "viscosity" in cheap and watch.viscosity_oscillates(scheme):
            return self._change({"viscosity"}, "the viscosity oscillated", step)
        ways = [keys for keys in (SOLID, {"convection"}) if keys & cheap]
        oscillates = ways and watch.velocity_oscillates(scheme, step)
        return bool(oscillates and self._change(ways[0], "the velocity oscillated", step))

    @property
    def _described(self) -> str:
        return describe(self.method, self._problem.law.formula.has(SHEAR_RATE))

    def _change(self, keys: set[str], cause: str, step: Step) -> bool:
        if not keys & self._open - self.safe:
            return False
        self.safe = self.safe | keys & self._open
        self.changes.append(f"Method from t = {step.time - step.dt:.6g}: {self._described}, since {cause}")
        return True
