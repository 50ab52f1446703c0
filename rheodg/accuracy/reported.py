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
    chosen = {key: values[key] for key in keys if key in values}  # a checkpoint's may lack the last two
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

    at_probes = {"velocity": [speed] * flow.grid.components, "pressure": pressure}
    sizes = {
        "kinetic_energy": speed**2 / 2,
        "flow_rates": {name: speed * area(name) for name in values["flow_rates"]},
        "pressures": dict.fromkeys(values["pressures"], pressure),
        "forces": {name: [pressure * area(name)] * flow.grid.components for name in values["forces"]},
        "torques": {name: torque(name) for name in values.get("torques", ())},
        "pressure_gradient": [shear / flow.course.scales.width] * flow.dim,
        "probes": dict.fromkeys(values["probes"], at_probes),
        "wall_shear": dict.fromkeys(values["wall_shear"], {"mean": shear}),
    }
    return flatten(sizes)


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
    height = flow.grid.geometry.total_volume() ** (1 / flow.dim)
    driven = min(math.sqrt(pressure / density), pressure / density * height / mean(fields["viscosity"]))
    return max(math.sqrt(2 * energy), FAINT * driven), pressure, max(shear, FAINT * pressure)
