"""The fields at the case's probes."""

from typing import Any

import numpy as np

from rheodg.runtime.errors import InputError, shown_point
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.output.sampling import Probes, Sampler
from rheodg.runtime.schemes.flow import Flow


class AtProbes(Quantity):
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        if not plan.probes:
            return
        self._probes = Probes(Sampler(flow), np.array(list(plan.probes.values()), float))
        for (name, point), is_inside in zip(plan.probes.items(), self._probes.is_inside, strict=True):
            if not is_inside:
                raise InputError(
                    f"output.probes.{name}: the point {shown_point(point, 6)} is outside the mesh. "
                    "Move it inside; its coordinates are those after mesh.scale and mesh.map."
                )

    def measure(self) -> dict[str, Any]:
        values = self._probes() if self.plan.probes else {}
        rows = enumerate(self.plan.probes)
        return {"probes": {name: {key: at[row].tolist() for key, at in values.items()} for row, name in rows}}
