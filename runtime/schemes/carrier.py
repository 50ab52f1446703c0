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
from rheodg.codegen.kernels.recipe import Routine, recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.backend import Array, Kernel, Launch
from rheodg.runtime.discretization.grid import Grid

# What each cell's mean adds, and each test function's share of the sum.
Return = tuple[np.ndarray, np.ndarray]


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
        self._size = math.prod(grid.shape(space))
        self._by_cell, self._divergence = (grid.batches, self._size, grid.lanes), grid.zeros(self._size)
        self._data: dict[str, dict[str, Array]] = {}  # by precision
        self._mends: dict[str, Launch] = {}
        self.declare(grid)
        self.boundary_speeds = np.zeros_like(boundaries.weights)  # outward

    def declare(self, grid: Grid) -> Kernel:
        return grid.program(Routine.MEND_ADVECTION, self._size)

    def take(self, u: np.ndarray) -> None:
        backend, given = self.grid.backend, self._boundaries.values["speed"][:, 0]
        backend.write(self.coefficients["transport"], u)
        self._face_speed(u=u)
        with backend.on_host(self.coefficients["face_speed"]) as flat:
            speeds = flat.reshape(self._on_faces)
            speeds[self._places] = self.boundary_speeds = np.where(self._is_open, speeds[self._places], given)
        self._outflow(result=self._divergence)
        self._net = backend.read(self._divergence).reshape(self._by_cell).sum(axis=1)
        if single := self._data.get("float"):
            grid = self.grid
            convert = grid.program(Routine.CONVERT, self._size, grid.single.lanes // grid.lanes, "float")
            convert(grid.single.batches, single=single["d"], wide=self._divergence)

    def mend(self, grid: Grid, c: Array, result: Array) -> None:
        """Adds the term within each cell to an operator's result, in the grid's precision."""
        if grid.precision not in self._data:
            self._data[grid.precision] = self._data_on(grid)
            self._mends[grid.precision] = self.declare(grid).bind(self._data[grid.precision])
        self._mends[grid.precision](grid.batches, {"u": c, "result": result})

    def plan_return(self) -> Return:
        """For fields that are about the one last mended."""
        shares = self._volumes * np.sqrt(np.abs(self._moments()[:, 1]))
        total, net = self.grid.total(np.array([shares.sum(), self._net.sum()]))
        shares /= total or 1
        return (self._net - net * shares).ravel(), (self._weights * shares[:, None]).ravel()

    def give_back(self, plan: Return, result: np.ndarray) -> None:
        """Of the field last mended."""
        result += self.grid.dot(plan[0], self._moments()[:, 0].ravel()) * plan[1]

    def mean(self, c: np.ndarray) -> float:
        """Over the domain."""
        content, volume = self.grid.total(np.array([self._integrals.ravel() @ c, self._volumes.sum()]))
        return float(content / volume)

    def reach(self, mass: float, diffusivity: float) -> float:
        """In cells: how far the fastest fluid travels in a step, and before diffusion has crossed a cell."""
        grid, squares = self.grid, self.grid.zeros(*self.grid.in_cells(self._points))
        self._crossing_rate(u=self.coefficients["transport"], result=squares)
        rate = math.sqrt(grid.largest(grid.backend.read(squares)))
        speed = grid.largest(np.abs(grid.backend.read(self.coefficients["transport"])))
        return rate / (mass + diffusivity * (rate / speed) ** 2) if rate else 0.0

    def _moments(self) -> np.ndarray:
        """[batch, mean or variance, lane]"""
        return self.grid.backend.read(self._data["double"]["moments"]).reshape(-1, 2, self.grid.lanes)

    def _data_on(self, grid: Grid) -> dict[str, Array]:
        def converted(values: Array) -> Array:
            by_slot = self.grid.to_slots(values, (self._size,))
            return grid.backend.put(grid.to_batches(by_slot), grid.dtype)

        d = self._divergence if grid is self.grid else converted(self._divergence)
        return {"weights": converted(self._weights), "d": d, "moments": grid.zeros(2)}

    @cached_property
    def _integrals(self) -> np.ndarray:
        integrals = self.grid.vector(self._space)
        self._mass(u=self.grid.uniform(self._space), result=integrals)
        return integrals.reshape(self._by_cell)

    @cached_property
    def _volumes(self) -> np.ndarray:
        return self._integrals.sum(axis=1)

    @cached_property
    def _weights(self) -> np.ndarray:
        """Of a cell's mean."""
        return self._integrals / np.where(self._volumes > 0, self._volumes, 1)[:, None]
