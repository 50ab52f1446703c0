"""Means over the whole domain."""

import math
from typing import Any

from rheodg.codegen.forms.monitors import energy_and_divergence
from rheodg.codegen.kernels.recipe import Recipe, recipe
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.schemes.flow import Flow


class Means:
    """Of the `count` integrands of a form."""

    def __init__(self, grid: Grid, form: Recipe, count: int) -> None:
        self.grid, self._operator, self._in_cells = grid, grid.operator(form), grid.zeros(count)
        self._volume = grid.geometry.total_volume()

    def __call__(self, **arguments: Any) -> list[float]:
        grid = self.grid
        self._operator(result=self._in_cells, **arguments)
        in_cells = grid.backend.read(self._in_cells).reshape(grid.batches, -1, grid.lanes)
        return (grid.total(in_cells.sum(axis=0).sum(axis=1)) / self._volume).tolist()


class VolumeMeans(Quantity):
    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        self._means = Means(flow.grid, recipe(energy_and_divergence, flow.velocity.space), 2)

    def measure(self) -> dict[str, Any]:
        energy, divergence_squared = self._means(u=self.flow.velocity.level())
        return {"divergence": math.sqrt(divergence_squared), "kinetic_energy": energy}
