"""The scheme's fluxes through the boundary. Arrays are [boundary face, component, Gauss point]."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from rheodg.codegen.kernels.recipe import Recipe
from rheodg.runtime.schemes.flow import Flow


class Surfaces:
    """Sets of boundary faces, which may overlap."""

    def __init__(self, flow: Flow, faces: dict[str, np.ndarray]) -> None:
        self.grid, self.names, weights = flow.grid, list(faces), flow.boundaries.weights
        self.members = np.zeros((len(faces), len(weights)))
        for row, chosen in zip(self.members, faces.values(), strict=True):
            row[chosen] = 1
        self._weights = weights.reshape(len(weights), math.prod(weights.shape[1:]))
        self.members *= self._weights.any(axis=1)  # an axis is no surface

    @classmethod
    def named(cls, flow: Flow, names: Iterable[str]) -> "Surfaces":
        return cls(flow, {name: flow.boundaries.faces_of(name) for name in names})

    @classmethod
    def of_all_boundaries(cls, flow: Flow) -> "Surfaces":
        """Each condition's faces, and each mesh boundary's share of those under `default`."""
        boundaries = flow.boundaries
        faces = {b.name: boundaries.faces_of(b.name) for b in flow.problem.boundaries}
        if "default" in faces:
            numbers = boundaries.in_mesh[faces["default"]]
            for number in np.unique(np.concatenate(flow.comm.allgather(np.unique(numbers)))):
                name = boundaries.mesh_names[number]
                faces.setdefault(name, faces["default"][numbers == number])
        return cls(flow, faces)

    def integrate(self, values: np.ndarray) -> np.ndarray:
        """[surface, component]"""
        return self.grid.total(self.members @ np.einsum("fcp,fp->fc", values, self._weights))


class OnBoundary:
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


def by_point(values: np.ndarray) -> np.ndarray:
    """With the point axes as one, also if there is no face."""
    return values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
