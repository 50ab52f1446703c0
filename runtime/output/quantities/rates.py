"""Flow rates and mean pressures."""

from typing import Any

import numpy as np

from rheodg.codegen.forms.monitors import speed_and_pressure
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.output.quantities.surfaces import OnBoundary, Surfaces, by_point
from rheodg.runtime.schemes.flow import Flow


class RatesAndPressures(Quantity):
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        boundaries = flow.boundaries
        self._surfaces = Surfaces.of_all_boundaries(flow)
        self._areas = self._surfaces.integrate(np.ones_like(by_point(boundaries.weights[:, None])))[:, 0]
        form = recipe(speed_and_pressure, flow.velocity.space)
        self._values = OnBoundary(flow, form, 2, ("velocity", "pressure"))

    def measure(self) -> dict[str, Any]:
        flow, names = self.flow, self._surfaces.names
        values = self._values(u=flow.velocity.level(), p=flow.pressure.level())
        if flow.boundaries.is_closed:  # all of the speed is given, and so free of round-off
            values[:, :1] = by_point(flow.boundaries.values["speed"])
        rates, thrusts = self._surfaces.integrate(values).T.tolist()
        means = zip(names, thrusts, self._areas.tolist(), strict=True)
        return {
            "flow_rates": dict(zip(names, rates, strict=True)),
            "pressures": {name: flow.pressure.unit * thrust / area for name, thrust, area in means if area},
        }
