"""The quantities that must reach the accuracy, and what each is measured against if it is zero."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rheodg.runtime.output.history import flatten
from rheodg.runtime.output.snapshot import Snapshot

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow

FAINT = 1e-3  # of what a flow's other sizes would allow: less than that is no scale to measure by


def reported(values: dict[str, Any]) -> dict[str, Any]:
    """Of the monitors' values. A viscosity or a largest stress need not converge where all else does."""
    keys = "kinetic_energy", "flow_rates", "pressures", "forces", "torques", "pressure_gradient"
    chosen = {key: values[key] for key in (*keys, "heat_flows", "temperatures") if key in values}
    # On a wall, a scalar such as an age may have no finite value.
    rates = {name: abs(rate) for name, rate in values["flow_rates"].items()}
    passed = [name for name, rate in rates.items() if rate > FAINT * max(rates.values())]
    if passed and "scalars" in values:
        chosen["scalars"] = {
            key: {name: at[name] for name in passed} for key, at in values["scalars"].items()
        }
    chosen["probes"] = {
        name: {k: v for k, v in at.items() if k != "nu"} for name, at in values["probes"].items()
    }
    walls = values["wall_shear"].items()
    return chosen | {
        "wall_shear": {name: {"mean": at["mean"]} for name, at in walls if math.isfinite(at["mean"])}
    }


def nested(numbers: Iterator[Any], like: Any) -> Any:
    """The inverse of `flatten`."""
    if isinstance(like, dict):
        return {key: nested(numbers, item) for key, item in like.items()}
    return [nested(numbers, item) for item in like] if isinstance(like, list) else next(numbers)


def typical_sizes(flow: Flow, snapshot: Snapshot, values: dict[str, Any]) -> dict[str, float]:
    """For each reported quantity by its path, the size that its kind has in this flow. Collective."""
    speed, pressure, shear = _field_sizes(flow, snapshot, values["kinetic_energy"])

    def area(name: str) -> float:
        return flow.comm.allreduce(float(flow.boundaries.weights[flow.boundaries.faces_of(name)].sum()))

    def torque(name: str) -> float | list[float]:
        size = pressure * flow.comm.allreduce(_area_times_arm(flow, name))
        return [size] * 3 if flow.dim == 3 else size

    spans = {scalar.name: _span(flow, snapshot.fields[scalar.name]) for scalar in flow.problem.scalars}
    heat = max(map(abs, values.get("heat_flows", {}).values()), default=0.0)
    at_probes = {"velocity": [speed] * flow.grid.components, "pressure": pressure} | spans
    sizes = {
        "kinetic_energy": speed**2 / 2,
        "flow_rates": {name: speed * area(name) for name in values["flow_rates"]},
        "pressures": dict.fromkeys(values["pressures"], pressure),
        "forces": {name: [pressure * area(name)] * flow.grid.components for name in values["forces"]},
        "torques": {name: torque(name) for name in values.get("torques", ())},
        "pressure_gradient": [shear / flow.course.scales.width] * flow.dim,
        "heat_flows": dict.fromkeys(values.get("heat_flows", ()), heat),
        "temperatures": dict.fromkeys(values.get("temperatures", ()), spans.get("temperature")),
        "scalars": {key: dict.fromkeys(at, spans[key]) for key, at in values.get("scalars", {}).items()},
        "probes": dict.fromkeys(values["probes"], at_probes),
        "wall_shear": dict.fromkeys(values["wall_shear"], {"mean": shear}),
    }
    return flatten(sizes)


def is_temperature(path: str) -> bool:
    """Its zero is arbitrary, so it is measured against the differences in the flow."""
    return path.startswith("temperatures.") or (path.startswith("probes.") and path.endswith(".temperature"))


def _span(flow: Flow, values: np.ndarray) -> float:
    """Of most of the values, so that a singular point does not count."""
    own = np.percentile(values, [2, 98]) if values.size else [np.inf, -np.inf]
    low, high = np.array(flow.comm.allgather(own)).T
    return float(max(high.max() - low.min(), FAINT**2 * np.abs([high.max(), low.min()]).max()))


def _area_times_arm(flow: Flow, name: str) -> float:
    boundaries, faces = flow.boundaries, flow.boundaries.faces_of(name)
    return float((np.linalg.norm(boundaries.arms()[faces], axis=1) * boundaries.weights[faces]).sum())


def _field_sizes(flow: Flow, snapshot: Snapshot, energy: float) -> tuple[float, float, float]:
    """A speed, a pressure and a shear stress. None vanishes in a fluid at rest, or in a uniform stream."""
    fields, density = snapshot.fields, flow.problem.density

    def mean(values: np.ndarray) -> float:
        total, count = flow.grid.total(np.array([values.sum(), values.size], float))
        return float(total / count)

    spread = mean(np.abs(fields["pressure"] - mean(fields["pressure"])))
    shear = density * mean(fields["viscosity"] * fields["shear_rate"])
    pressure = spread + shear + density * energy
    height = flow.grid.geometry.length()
    driven = min(math.sqrt(pressure / density), pressure / density * height / mean(fields["viscosity"]))
    return max(math.sqrt(2 * energy), FAINT * driven), pressure, max(shear, FAINT * pressure)
