"""The Jacobian of any form at one state, and what solvers need to know of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from rheodg.codegen.forms.frozen import GIVEN, NEWTON, SCALE, Frozen, in_space
from rheodg.codegen.kernels.recipe import FormRecipe, recipe, user_recipe
from rheodg.codegen.language.boundaries import Indicator, indicators
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Space, Stored
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.grid import Data, Grid

ROUND_OFF = 1e-12  # of an operator's response to a rough field


def level_recipe(form: Form, space: Space) -> FormRecipe:
    """Levels share the stored coefficients. Without any, each has its own quadrature."""
    stored = (leaf.access.source for leaf in form.terminals if leaf.varies)
    if not any(isinstance(source, Stored) and not source.is_geometry for source in stored):
        form = replace(form, points=0) if space.nodes == "lobatto" else form

    def linearized(space: Space) -> Form:
        return in_space(form, space)

    return recipe(linearized, space)


def indicator_rows(grid: Grid, indicator: Indicator) -> Any:
    mesh = grid.mesh
    is_named = np.array([name in indicator.boundaries for name in mesh.refined.coarse.boundary_names], bool)
    return grid.backend.put(
        grid.to_boundary_rows(is_named[mesh.links.boundary[mesh.boundary_faces]]), grid.dtype
    )


class Linearization:
    """It applies `scale` times the Jacobian, which is positive and about one for a rough field."""

    def __init__(self, grid: Grid, space: Space, forms: Frozen) -> None:
        self.grid, self.space, self.forms = grid, space, forms
        self._indicators = {*indicators(forms.operator), *indicators(forms.coefficients)}
        self.data: dict[str, Any] = {each.name: indicator_rows(grid, each) for each in self._indicators}
        self._values = {array: self._allocate(array) for array, _ in forms.coefficients.stores}
        self._store = grid.operator(user_recipe(forms.coefficients), self.data) if self._values else None
        self._operator = grid.operator(level_recipe(forms.operator, space), self.data)
        self._parameters: dict[str, float] | None = None
        self.scale, self.is_symmetric = 1.0, True
        self.constants: list[np.ndarray] = []  # for each component whose level is free: one in it

    def __call__(self, step: np.ndarray, result: np.ndarray) -> None:
        if self.forms.operator.boundary_only:
            result[:] = 0
        self._operator(u=step, result=result)

    def move(self, arguments: Data, picard: bool = False) -> bool:
        """To these values of the fields and parameters. Says whether that changed the operator."""
        arguments = {**arguments, NEWTON.name: float(not picard)}
        names = [name for name in self.forms.operator.parameters if name.startswith(GIVEN)]
        parameters = {name: arguments[name.removeprefix(GIVEN)] for name in names}
        has_changed, self._parameters = parameters != self._parameters, parameters
        self.data |= parameters
        if self._store:
            fresh = {array.name: aligned_zeros(values.shape) for array, values in self._values.items()}
            self._store(**arguments, **fresh)
            for array, values in self._values.items():
                # A coefficient such as 1 / u is not finite in empty slots, nor beyond the boundary.
                np.nan_to_num(fresh[array.name], copy=False, posinf=0, neginf=0)
                has_changed |= not np.array_equal(values, fresh[array.name])
                values[...] = fresh[array.name]
                self.grid.backend.write(self.data[array.name], values)
        if has_changed := any(self.grid.comm.allgather(has_changed)):
            self._examine()
        return has_changed

    def copy_to(self, single: Grid, data: dict[str, Any]) -> None:
        """The coefficients, in the precision of another grid."""
        grid = self.grid
        if not data:
            data |= {each.name: indicator_rows(single, each) for each in self._indicators}
        data |= {name: value for name, value in self.data.items() if isinstance(value, float)}
        for array, values in self._values.items():
            if array.region == "boundary":
                row, lane = grid.boundary_places
                rows = single.to_boundary_rows(values[row, ..., lane])
            else:
                rows = single.to_batches(grid.to_slots(values, values.shape[1:-1]))
            if array.name not in data:
                data[array.name] = single.backend.zeros(rows.shape, single.dtype)
            single.backend.write(data[array.name], rows)

    def remove_levels(self, vector: np.ndarray) -> None:
        for ones in map(self.grid.scratch.unchanging, self.constants):
            vector -= self.grid.dot(vector, ones) / self.grid.dot(ones, ones) * ones

    def peclet_number(self) -> float:
        """The largest, of the speed times half a cell's length over the diffusivity."""
        numbers = [self._values[leaf.access.source][:, leaf.access.component] for leaf in self.forms.peclet]  # type: ignore[index]
        is_filled = self.grid.mesh.is_filled
        return self.grid.largest(np.array([self.grid.to_slots(n, n.shape[1:-1])[is_filled] for n in numbers]))

    def _allocate(self, array: Stored) -> np.ndarray:
        grid, points = self.grid, self.forms.operator.quadrature
        shape = {
            "cell": (grid.batches, *grid.in_cells(points, array.components)),
            "face": (grid.batches, grid.cell.faces, *grid.on_face(points, array.components)),
            "boundary": (grid.topology.boundary_rows, *grid.on_face(points, array.components)),
        }[array.region]
        values = aligned_zeros((*shape, grid.lanes))
        self.data[array.name] = values if grid.backend.target == "c" else grid.backend.put(values, grid.dtype)
        return values

    def _examine(self) -> None:
        grid, shape = self.grid, (self.grid.mesh.slots, *self.grid.shape(self.space))
        random = np.random.default_rng(grid.comm.rank)
        first, second = (grid.to_batches(random.random(shape) - 0.5) for _ in range(2))
        response = grid.vector(self.space)
        self.data[SCALE.name] = 1.0
        self(second, response)
        across = grid.dot(first, response)
        self(first, response)
        energy, size, length = grid.dot(first, response), grid.norm(response), grid.norm(first)
        self.is_symmetric = abs(across - grid.dot(second, response)) <= ROUND_OFF * size * 100
        self.scale = float(np.copysign(length / size, energy)) if size > 0 else 1.0
        self.constants = []
        for component in range(self.space.components if self.is_symmetric else 0):
            ones = np.zeros(shape)
            ones[:, component] = 1
            self(constant := grid.to_batches(ones), response)
            if grid.norm(response) <= ROUND_OFF * size / 100:
                self.constants.append(constant)
        self.data[SCALE.name] = self.scale
