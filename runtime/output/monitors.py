"""Measures a flow, in the user's units. All ranks make the same calls."""

from typing import Any

import numpy as np

from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities import QUANTITIES
from rheodg.runtime.output.sampling import Probes, Sampler
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import State

POINTS_AT_ONCE = 4096  # bounds the memory that sampling takes


class Monitors:
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        self.flow, self._sampler = flow, Sampler(flow)
        self._quantities = [quantity(flow, plan) for quantity in QUANTITIES]
        self.measure()  # builds the kernels during the set-up, and starts the time averages

    def measure(self) -> dict[str, Any]:
        """Call it after every step, or the time averages will be coarse."""
        return {key: value for quantity in self._quantities for key, value in quantity.measure().items()}

    def snapshot(self) -> Snapshot:
        return self._sampler.snapshot()

    def wall_snapshot(self) -> Snapshot | None:
        return next(filter(None, (quantity.wall_snapshot() for quantity in self._quantities)), None)

    def sample(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """At points [point, coordinate], the same on all ranks. NaN outside the mesh."""
        runs = np.split(points, range(POINTS_AT_ONCE, len(points), POINTS_AT_ONCE))
        parts = [Probes(self._sampler, run)() for run in runs]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def state(self) -> State:
        whole = State(self.flow.cell_ids, {}, {})
        for part in (quantity.state() for quantity in self._quantities):
            whole.fields.update(part.fields)
            whole.scalars.update(part.scalars)
        return whole

    def restore(self, state: State) -> None:
        """After the flow has been restored."""
        for quantity in self._quantities:
            quantity.restore(state)
