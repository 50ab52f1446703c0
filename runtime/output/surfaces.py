"""The scheme's fluxes through the boundary. Arrays are [boundary face, component, Gauss point]."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from rheodg.codegen.forms.monitors import boundary_load, speed_and_pressure
from rheodg.codegen.forms.viscosity import PARAMETER_PREFIX
from rheodg.codegen.recipe import Recipe, recipe
from rheodg.codegen.symbols import TIME
from rheodg.runtime.output.integrals import total
from rheodg.runtime.schemes.flow import Flow


class Surfaces:
    """Sets of boundary faces, which may overlap."""

    def __init__(self, flow: Flow, faces: dict[str, np.ndarray]) -> None:
        self.grid, self.names, weights = flow.grid, list(faces), flow.boundaries.weights
        self.members = np.zeros((len(faces), len(weights)))
        for row, chosen in zip(self.members, faces.values(), strict=True):
            row[chosen] = 1
        self._weights = weights.reshape(len(weights), math.prod(weights.shape[1:]))

    @classmethod
    def named(cls, flow: Flow, names: Iterable[str]) -> "Surfaces":
        return cls(flow, {name: flow.boundaries.faces_of(name) for name in names})

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """[surface, component]"""
        return total(self.grid, self.members @ np.einsum("fcp,fp->fc", values, self._weights))


class _OnBoundary:
    """What a form stores on the boundary."""

    def __init__(self, flow: Flow, form: Recipe, components: int, data: tuple[str, ...]) -> None:
        grid = self.grid = flow.grid
        self._operator = grid.operator(form, flow.boundaries.data(*data))
        points = math.prod(flow.boundaries.weights.shape[1:])
        self._shape = grid.topology.boundary_rows, components, points, grid.lanes
        self._rows = grid.backend.zeros(self._shape, grid.dtype)

    def __call__(self, **arguments: Any) -> np.ndarray:
        self._operator(result=self._rows, **arguments)
        row, lane = self.grid.boundary_places
        return self.grid.backend.read(self._rows).reshape(self._shape)[row, :, :, lane]


class RatesAndPressures:
    """Of each condition's faces, and of each mesh boundary's share of those under `default`."""

    def __init__(self, flow: Flow) -> None:
        self.flow, boundaries, mesh = flow, flow.boundaries, flow.grid.mesh
        faces = {b.name: boundaries.faces_of(b.name) for b in flow.problem.boundaries}
        if "default" in faces:
            numbers = mesh.links.boundary[mesh.boundary_faces][faces["default"]]
            for number in np.unique(np.concatenate(flow.comm.allgather(np.unique(numbers)))):
                name = flow.problem.mesh.boundary_names[number]
                faces.setdefault(name, faces["default"][numbers == number])
        self._surfaces = Surfaces(flow, faces)
        self._areas = self._surfaces.integrate(np.ones_like(by_point(boundaries.weights[:, None])))[:, 0]
        form = recipe(speed_and_pressure, flow.spaces["velocity"])
        self._values = _OnBoundary(flow, form, 2, ("velocity", "pressure"))

    def __call__(self) -> dict[str, dict[str, float]]:
        flow, names = self.flow, self._surfaces.names
        values = self._values(u=flow.velocity, p=flow.pressure)
        if flow.boundaries.is_closed:  # all of the speed is given, and so free of round-off
            values[:, :1] = by_point(flow.boundaries.values["speed"])
        rates, thrusts = self._surfaces.integrate(values).T.tolist()
        means = zip(names, thrusts, self._areas.tolist(), strict=True)
        return {
            "flow_rates": dict(zip(names, rates, strict=True)),
            "pressures": {name: flow.problem.density * thrust / area for name, thrust, area in means if area},
        }


class Load:
    """The fluid's force on a unit of area."""

    def __init__(self, flow: Flow) -> None:
        self.flow, law = flow, flow.problem.law
        form = recipe(boundary_load, flow.spaces["velocity"], law.formula)
        self._load = _OnBoundary(flow, form, flow.dim, ("velocity", "traction", "pressure"))
        self._law = {PARAMETER_PREFIX + name: value for name, value in law.parameters.items()}

    def __call__(self) -> np.ndarray:
        flow = self.flow
        load = self._load(u=flow.velocity, p=flow.pressure, **self._law, **{TIME.name: flow.time})
        return flow.problem.density * load


def by_point(values: np.ndarray) -> np.ndarray:
    """With the point axes as one, also if there is no face."""
    return values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
