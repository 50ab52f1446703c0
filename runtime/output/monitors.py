"""Measures a flow, in the user's units. All ranks make the same calls."""

from typing import Any

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.output.integrals import Errors, VolumeMeans
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.sampling import Fields, Probes
from rheodg.runtime.output.surfaces import Load, RatesAndPressures, Surfaces
from rheodg.runtime.output.walls import WallShear
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import Snapshot, State

POINTS_AT_ONCE = 4096  # bounds the memory that sampling takes


class Monitors:
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        self.flow, self.plan, self._fields = flow, plan, Fields(flow)
        self._probes = self._place_probes() if plan.probes else None
        self._means, self._on_boundaries = VolumeMeans(flow), RatesAndPressures(flow)
        self._errors = Errors(flow, flow.problem.exact) if flow.problem.exact else None
        self._load = Load(flow) if plan.forces or plan.wall_shear else None
        self._forces = Surfaces.named(flow, plan.forces)
        self._walls = WallShear(flow, plan) if plan.wall_shear else None
        self.measure()  # builds the kernels during the set-up, and starts the time averages

    def measure(self) -> dict[str, Any]:
        """Call it after every step, or the time averages will be coarse."""
        values: dict[str, Any] = {**self._means(), **self._on_boundaries()}
        values |= {"probes": {}, "forces": {}, "wall_shear": {}}
        if self._probes:
            for name, row in zip(self.plan.probes, self._probes().tolist(), strict=True):
                values["probes"][name] = {"velocity": row[:-2], "pressure": row[-2], "nu": row[-1]}
        if self._load:
            load = self._load()
            if self.plan.forces:
                values["forces"] = dict(zip(self._forces.names, self._forces.integrate(load).tolist()))
            if self._walls:
                values["wall_shear"] = self._walls.measure(load)
        if self._errors:
            values["errors"] = self._errors()
        return values

    def snapshot(self) -> Snapshot:
        return self._fields.snapshot()

    def wall_snapshot(self) -> Snapshot | None:
        return self._walls.snapshot() if self._walls else None

    def sample(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """At points [point, coordinate], the same on all ranks. NaN outside the mesh."""
        parts = np.split(points, range(POINTS_AT_ONCE, len(points), POINTS_AT_ONCE))
        table = np.concatenate([Probes(self._fields, part)() for part in parts])
        return {"velocity": table[:, :-2], "pressure": table[:, -2], "nu": table[:, -1]}

    def state(self) -> State:
        return self._walls.state() if self._walls else State(self.flow.cell_ids, {}, {})

    def restore(self, state: State) -> None:
        """After the flow has been restored."""
        if self._walls and self._load:
            self._walls.restore(state, self._load())

    def _place_probes(self) -> Probes:
        probes = Probes(self._fields, np.array(list(self.plan.probes.values()), float))
        for (name, point), is_inside in zip(self.plan.probes.items(), probes.is_inside, strict=True):
            if not is_inside:
                raise InputError(
                    f"output.probes.{name}: the point ({', '.join(f'{x:.6g}' for x in point)}) is outside "
                    "the mesh. Move it inside; its coordinates are those after mesh.scale and mesh.map."
                )
        return probes
