"""The velocity, as it carries scalars.

The discrete velocity has a divergence, d(q) = <q, {w}.n> - (grad q, w). The skew-symmetric advection is stable
all the same, but neither conserves a field nor keeps a uniform one. With means over each cell, the term

    (mean q d(c) - mean c d(q) - mean q mean c d(1)) / 2

mends both, and adds no energy. What is left is d(1), the net flow out of a cell, which the pressure removes.
"""

import math
from typing import Any

import numpy as np

from rheodg.codegen.forms.convection import face_speed
from rheodg.codegen.forms.courant import crossing_rate
from rheodg.codegen.forms.mass import mass
from rheodg.codegen.forms.transport import outflow
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries


class Carrier:
    def __init__(self, boundaries: Boundaries, space: Space, velocity: Space) -> None:
        grid, points = boundaries.grid, space.degree + 1
        self.grid, self._boundaries, self._space, self._points = grid, boundaries, space, points
        self._on_faces = grid.batches, grid.cell.faces, *grid.on_face(points), grid.lanes
        self.coefficients: dict[str, Any] = {
            "transport": grid.zeros(*grid.shape(velocity)),
            "face_speed": grid.zeros(*self._on_faces[1:-1]),
        }
        self._face_speed = grid.operator(recipe(face_speed, velocity), self.coefficients)
        self._outflow = grid.operator(recipe(outflow, space), self.coefficients)
        self._crossing_rate = grid.operator(recipe(crossing_rate, velocity, grid.kind))
        self._mass = grid.operator(recipe(mass, space))
        slots, self._faces = boundaries.grid.mesh.boundary_faces
        self._batch, self._lane = np.divmod(slots, grid.lanes)
        self._by_cell = grid.batches, math.prod(grid.shape(space)), grid.lanes
        self._divergence, self._means = grid.vector(space), np.empty(0)
        self.boundary_speeds = np.zeros_like(boundaries.weights)  # outward

    def take(self, u: np.ndarray) -> None:
        grid, boundaries = self.grid, self._boundaries
        grid.backend.write(self.coefficients["transport"], u)
        self._face_speed(u=u)
        with grid.backend.on_host(self.coefficients["face_speed"]) as flat:
            speeds, places = flat.reshape(self._on_faces), (self._batch, self._faces, 0, ..., self._lane)
            is_open = boundaries.is_kind["open"].reshape(-1, *(1,) * (boundaries.weights.ndim - 1))
            speeds[places] = self.boundary_speeds = np.where(
                is_open, speeds[places], boundaries.values["speed"][:, 0]
            )
        self._outflow(result=self._divergence)
        if not self._means.size:
            self._mass(u=grid.uniform(self._space), result=(integrals := grid.vector(self._space)))
            volumes = integrals.reshape(self._by_cell).sum(axis=1, keepdims=True)
            self._means = integrals.reshape(self._by_cell) / np.where(volumes > 0, volumes, 1)
        self._net = self._divergence.reshape(self._by_cell).sum(axis=1)

    def mend(self, c: np.ndarray, result: np.ndarray) -> None:
        """Adds the term to the operator's result."""
        c, result, d = (each.reshape(self._by_cell) for each in (c, result, self._divergence))
        mean = np.einsum("bnl,bnl->bl", self._means, c) / 2
        result += self._means * (np.einsum("bnl,bnl->bl", d, c) / 2 - mean * self._net)[:, None]
        result -= d * mean[:, None]

    def reach(self, mass: float, diffusivity: float) -> float:
        """In cells: how far the fastest fluid travels in a step, and before diffusion has crossed a cell."""
        grid, squares = self.grid, self.grid.zeros(*self.grid.in_cells(self._points))
        self._crossing_rate(u=self.coefficients["transport"], result=squares)
        rate = math.sqrt(grid.largest(grid.backend.read(squares)))
        speed = grid.largest(np.abs(grid.backend.read(self.coefficients["transport"])))
        return rate / (mass + diffusivity * (rate / speed) ** 2) if rate else 0.0
