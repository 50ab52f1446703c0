"""What flows in and what flows out, which must be the same. All ranks call together."""

from functools import cached_property

import numpy as np

from rheodg.codegen.forms.incompressibility import gradient, pressure_space
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries


class MassBalance:
    def __init__(self, boundaries: Boundaries, velocity: Space) -> None:
        self.grid, self._boundaries, self._space = boundaries.grid, boundaries, velocity
        self._gradient = self.grid.operator(recipe(gradient, velocity, kind="add"), boundaries.data())

    def __call__(self, u: np.ndarray) -> tuple[float, float]:
        """The net outflow and the inflow, with the boundary's present data."""
        boundaries, (entries, weights, cells) = self._boundaries, self._outflow
        given = (boundaries.values["speed"][:, 0] * boundaries.weights).ravel()
        fluxes = np.append(given, np.bincount(cells, weights * u[entries]))
        net, inflow = self.grid.total(np.array([fluxes.sum(), -fluxes.clip(max=0).sum()]))
        return float(net), float(inflow)

    @cached_property
    def _outflow(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """<v, n> on the open faces, which is G of a unit pressure there: entries, values and their cells."""
        grid, space = self.grid, self._space
        unit = grid.to_boundary_rows(np.ones_like(self._boundaries.values["pressure"]))
        zero, outflow = grid.vector(pressure_space(space)), grid.vector(space)
        self._gradient(p=zero, result=outflow, scale=1.0, given_pressure=grid.backend.put(unit, grid.dtype))
        entries = np.flatnonzero(outflow)
        slots = entries // (len(outflow) // max(grid.batches, 1) or 1) * grid.lanes + entries % grid.lanes
        return entries, outflow[entries], np.unique(slots, return_inverse=True)[1]
