"""What Newton's method for the viscosity stores of the law, for mild laws and for steep ones."""

from itertools import product

import numpy as np
import sympy as sp

from rheodg.codegen.forms import newton, steep
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.form import REGIONS
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Data, Grid

# A steep law's Jacobian keeps this share of the viscosity, times the last relative change of the velocity.
# With none, a fluid that has just yielded offers no resistance, and multigrid cannot solve for the step.
DOUBT = 0.03


class Slopes:
    def __init__(self, grid: Grid, space: Space, formula: sp.Expr) -> None:
        points = space.degree + 1
        self.stored: dict[str, Array] = {}
        for name in ("slope", "trust"):
            self.stored[name] = grid.zeros(*grid.in_cells(points))
            self.stored[f"{name}_face"] = grid.zeros(grid.cell.faces, *grid.on_face(points, 2))
        self._slopes = grid.operator(recipe(newton.viscosity_slopes, space, formula), self.stored)

    def linearize(self, u: np.ndarray, step: np.ndarray, law: Data) -> None:
        self._slopes(u=u, step=step, **law)


class SteepSlopes:
    """Stores the viscosities too. `boundary` has the given velocity, and the grip."""

    def __init__(self, grid: Grid, space: Space, formula: sp.Expr, boundary: Data) -> None:
        self.grid, points = grid, space.degree + 1
        shapes = (
            (grid.batches, *grid.in_cells(points)),
            (grid.batches, grid.cell.faces, *grid.on_face(points)),
            (grid.topology.boundary_rows, *grid.on_face(points)),
        )
        self.stored = {
            steep.stored_name(name, region): grid.backend.zeros((*shape, grid.lanes), float)
            for name, (region, shape) in product(("nu", "slope", "trust"), zip(REGIONS, shapes))
        }
        self.nu = self.stored[steep.stored_name("nu", "cell")]
        data, slips = {**boundary, **self.stored}, "earlier_velocity" in boundary
        self.evaluate = grid.operator(recipe(steep.steep_viscosity, space, formula), data)
        self._slopes = grid.operator(recipe(steep.steep_slopes, space, formula, slips), data)

    def linearize(self, u: np.ndarray, step: np.ndarray, law: Data) -> None:
        change = self.grid.norm(step) / (self.grid.norm(u) or 1)
        self._slopes(u=u, step=step, most_trust=1 - DOUBT * min(1, change), **law)
