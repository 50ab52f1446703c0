"""Means over the whole domain."""

import math
from typing import Any

import numpy as np

from rheodg.codegen.forms.monitors import energy_and_divergence, error_norms, error_points
from rheodg.codegen.recipe import Recipe, recipe
from rheodg.runtime.discretization.fields import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.problem import Exact


def total(grid: Grid, values: np.ndarray) -> np.ndarray:
    """The sum over the ranks."""
    if grid.comm.size == 1:
        return values
    result = np.empty(values.shape)
    grid.comm.Allreduce(np.ascontiguousarray(values, float), result)
    return result


class _Means:
    """Of the `count` integrands of a form."""

    def __init__(self, grid: Grid, form: Recipe, count: int) -> None:
        self.grid, self._operator, self._in_cells = grid, grid.operator(form), grid.zeros(count)
        self._volume = grid.geometry.total_volume()

    def __call__(self, **arguments: Any) -> list[float]:
        grid = self.grid
        self._operator(result=self._in_cells, **arguments)
        in_cells = grid.backend.read(self._in_cells).reshape(grid.batches, -1, grid.lanes)
        return (total(grid, in_cells.sum(axis=0).sum(axis=1)) / self._volume).tolist()


class VolumeMeans:
    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self._means = _Means(flow.grid, recipe(energy_and_divergence, flow.spaces["velocity"]), 2)

    def __call__(self) -> dict[str, float]:
        energy, divergence_squared = self._means(u=self.flow.velocity)
        return {"divergence": math.sqrt(divergence_squared), "kinetic_energy": energy}


class Errors:
    """The exact fields are the kernel's data, so that one kernel serves all exact solutions."""

    def __init__(self, flow: Flow, exact: Exact) -> None:
        self.flow, grid, space = flow, flow.grid, flow.spaces["velocity"]
        self._means = _Means(grid, recipe(error_norms, space), 5)
        self._formulas = Formulas([*exact.velocity, exact.pressure])
        points = grid.cell.rule(error_points(space.degree))[0]
        positions = grid.geometry.positions(slice(grid.mesh.slots), points)
        self._positions = np.ascontiguousarray(to_batches(positions, grid.lanes))
        self._exact = grid.backend.put(self._formulas(self._positions), grid.dtype)

    def __call__(self) -> dict[str, float]:
        flow = self.flow
        if not self._formulas.is_steady:
            flow.grid.backend.write(self._exact, self._formulas(self._positions, flow.time))
        fields = {"u": flow.velocity, "p": flow.pressure, "exact": self._exact}
        means = self._means(**fields, shift=0.0)
        if flow.boundaries.is_closed:  # a second pass, as subtracting the mean's square would cancel
            means = self._means(**fields, shift=-means[-1])
        u_error, p_error, u, p, _ = means
        # Where an exact field is zero, the error is an absolute one.
        return {
            "velocity": math.sqrt(u_error / (u or 1)),
            "pressure": math.sqrt(p_error / p) if p else flow.problem.density * math.sqrt(p_error),
        }
