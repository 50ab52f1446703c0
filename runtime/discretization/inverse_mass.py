"""From a function's integrals against a space's basis to its projection onto that space."""

from collections.abc import Callable

import numpy as np

from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.kernels.recipe import Routine, recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid


def inverse_mass_of(grid: Grid, space: Space) -> Callable[..., None]:
    """Takes `u`, `result` and `scale`, as the form's own operator does."""
    if grid.is_axisymmetric and not grid.cell.is_collocated:
        return _DenseInverse(grid, space)
    return grid.operator(recipe(inverse_mass, space))


class _DenseInverse:
    """In a triangle that touches the axis, the weight-adjusted inverse is up to seven times too large."""

    def __init__(self, grid: Grid, space: Space) -> None:
        count = space.degree + 2
        basis = grid.cell.basis_at(space.degree, grid.cell.rule(count)[0])[:, 0]
        weights = (grid.geometry.volume_elements(run, count) for run in grid.geometry.runs(grid.mesh.slots))
        blocks = np.concatenate([np.linalg.inv(basis.T * part[:, None] @ basis) for part in weights])
        self._batches, self._blocks = grid.batches, grid.backend.put(grid.to_batches(blocks), grid.dtype)
        self._multiply = grid.program(Routine.BLOCK_UPDATE, space.components, basis.shape[1], False, True)

    def __call__(self, u: Array, result: Array, scale: float) -> None:
        self._multiply(self._batches, rhs=u, result=result, damping=scale, inverse_diagonal=self._blocks)
