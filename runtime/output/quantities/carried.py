"""The heat and the scalars on each boundary."""

from typing import Any

import numpy as np

from rheodg.codegen.forms.transport import flux_and_value
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.output.quantities.surfaces import OnBoundary, Surfaces, by_point
from rheodg.runtime.schemes.carried import Carried
from rheodg.runtime.schemes.equation import Equation
from rheodg.runtime.schemes.flow import Flow

PASSING = 1e-6  # of the highest speed: with less through it, a boundary's mean is by area


class HeatAndScalars(Quantity):
    """A boundary that fluid passes reports the mixing-cup mean of what passes."""

    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        if flow.problem.scalars:
            self._surfaces = Surfaces.of_all_boundaries(flow)
            form = recipe(flux_and_value, flow.fields[flow.problem.scalars[0].name].space)
            self._values = OnBoundary(flow, form, 2, ())

    def measure(self) -> dict[str, Any]:
        carried = next((each for each in self.flow.schemes if isinstance(each, Carried)), None)
        if carried is None:
            return {}
        found: dict[str, Any] = {}
        speeds = by_point(carried.carrier.boundary_speeds[:, None])
        least = PASSING * self.flow.grid.largest(np.abs(self.flow.velocity.level()))
        for equation in carried.equations:
            flows, means = self._on_boundaries(equation, speeds, least)
            if equation.scalar.is_temperature:
                found |= {"heat_flows": flows, "temperatures": means}
            else:
                found.setdefault("scalars", {})[equation.scalar.name] = means
        return found

    def _on_boundaries(self, equation: Equation, speeds: np.ndarray, least: float) -> tuple[Any, Any]:
        exchanges, scalar = equation.exchanges, equation.scalar
        data = {"diffusivity": scalar.diffusivity, **exchanges.data}
        flux, trace = np.split(self._values(u=equation.field.level(), **data), 2, axis=1)
        flux -= by_point(exchanges.friction[:, None])
        given, is_held = by_point(exchanges.value[:, None]), exchanges.is_held[:, None, None]
        passing = np.abs(speeds) * np.where(speeds < 0, given, trace)
        on_wall = np.where(is_held & bool(scalar.diffusivity), given, trace)
        parts = np.hstack([scalar.capacity * flux, passing, np.abs(speeds), on_wall, np.ones_like(trace)])
        flows, means = {}, {}
        for name, (flow, passed, rate, total, area) in zip(
            self._surfaces.names, self._surfaces.integrate(parts).tolist()
        ):
            flows[name] = flow
            if area:
                means[name] = passed / rate if rate > least * area else total / area
        return flows, means
