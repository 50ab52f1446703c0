"""The velocity, as it carries scalars.

The discrete velocity has a divergence, d(q) = <q, {w}.n> - (grad q, w). The skew-symmetric advection is
stable all the same, but neither conserves a field nor keeps a uniform one. With means over each cell,

    (mean q d(c) - mean c d(q) - mean q mean c d(1)) / 2

mends both, and adds no energy. What is left is d(1), the net flow out of a cell. A steady flow has none, but
a time step leaves a little. What that would add to a field is taken from it again where the field varies.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rheodg.codegen.forms.convection import face_speed
from rheodg.codegen.forms.courant import crossing_rate
from rheodg.codegen.forms.mass import mass
from rheodg.codegen.forms.transport import outflow
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries

Return = tuple[np.ndarray, np.ndarray]  # [batch, lane]: what each cell's mean adds, and its share of the sum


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
        slots, faces = grid.mesh.boundary_faces
        self._places = slots // grid.lanes, faces, 0, ..., slots % grid.lanes
        self._is_open = boundaries.is_kind["open"].reshape(-1, *(1,) * (boundaries.weights.ndim - 1))
        self._by_cell = grid.batches, math.prod(grid.shape(space)), grid.lanes
        self._divergence = grid.vector(space)
        self.boundary_speeds = np.zeros_like(boundaries.weights)  # outward

    def take(self, u: np.ndarray) -> None:
        backend, given = self.grid.backend, self._boundaries.values["speed"][:, 0]
        backend.write(self.coefficients["transport"], u)
        self._face_speed(u=u)
        with backend.on_host(self.coefficients["face_speed"]) as flat:
            speeds = flat.reshape(self._on_faces)
            speeds[self._places] = self.boundary_speeds = np.where(self._is_open, speeds[self._places], given)
        self._outflow(result=self._divergence)
        self._net = self._divergence.reshape(self._by_cell).sum(axis=1)

    def plan_return(self, c: np.ndarray) -> Return:
        """For a field that is about c."""
        shares = np.ptp(c.reshape(self._by_cell), axis=1) * self._volumes
        total, net = self.grid.total(np.array([shares.sum(), self._net.sum()]))
        shares /= total or 1
        return self._net - net * shares, shares

    def mend(self, c: np.ndarray, result: np.ndarray, returned: Return | None = None) -> None:
        """Adds the term to the operator's result. Without `returned` it stays within each cell."""
        c, result, d = (each.reshape(self._by_cell) for each in (c, result, self._divergence))
        mean = np.einsum("bnl,bnl->bl", self._means, c)
        in_cells = (np.einsum("bnl,bnl->bl", d, c) - mean * self._net) / 2
        if returned:
            in_cells += self.grid.dot(returned[0].ravel(), mean.ravel()) * returned[1]
        result += self._means * in_cells[:, None]
        result -= d * (mean / 2)[:, None]

    def reach(self, mass: float, diffusivity: float) -> float:
        """In cells: how far the fastest fluid travels in a step, and before diffusion has crossed a cell."""
        grid, squares = self.grid, self.grid.zeros(*self.grid.in_cells(self._points))
        self._crossing_rate(u=self.coefficients["transport"], result=squares)
        rate = math.sqrt(grid.largest(grid.backend.read(squares)))
        speed = grid.largest(np.abs(grid.backend.read(self.coefficients["transport"])))
        return rate / (mass + diffusivity * (rate / speed) ** 2) if rate else 0.0

    @cached_property
    def _integrals(self) -> np.ndarray:
        integrals = self.grid.vector(self._space)
        self._mass(u=self.grid.uniform(self._space), result=integrals)
        return integrals.reshape(self._by_cell)

    @cached_property
    def _volumes(self) -> np.ndarray:
        return self._integrals.sum(axis=1)

    @cached_property
    def _means(self) -> np.ndarray:
        return self._integrals / np.where(self._volumes > 0, self._volumes, 1)[:, None]
