"""Jacobi methods: the approximate inverses that the smoother accelerates."""

from dataclasses import replace
from math import prod

import numpy as np

from rheodg.codegen.kernels.recipe import FormRecipe, Routine
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Data, Grid


def space_of(recipe: FormRecipe) -> Space:
    """By convention, a form's first argument."""
    space = recipe.arguments[0]
    assert isinstance(space, Space)
    return space


class Jacobi:
    """`start` and `update` are the kernels of Chebyshev's iteration, for `count` items."""

    def __init__(self, grid: Grid, size: int, count: int, update: Routine, *arguments: object) -> None:
        self.grid, self.count, self.inverse = grid, count, grid.backend.zeros(size, grid.dtype)
        self.start, self.update = (grid.program(update, *arguments, first) for first in (True, False))
        self.factors = {"inverse_diagonal": self.inverse}
        self.uses, self.largest_eigenvalue = 0, 0.0

    def refresh(self) -> None:
        """Takes over the operator's present coefficients."""
        raise NotImplementedError

    def follow(self) -> None:
        """The same, or nearly so if that is much cheaper."""
        self.refresh()

    def __call__(self, residual: Array, result: Array, damping: float = 1.0) -> None:
        self.start(self.count, rhs=residual, result=result, damping=damping, **self.factors)


class PointJacobi(Jacobi):
    def __init__(self, grid: Grid, recipe: FormRecipe, data: Data, space: Space | None = None) -> None:
        size = grid.size(space or space_of(recipe))
        super().__init__(grid, size, size // grid.lanes, Routine.POINT_UPDATE)
        self._diagonal = grid.operator(replace(recipe, kind="diagonal"), data)
        self._invert = grid.program(Routine.INVERT_DIAGONAL, False)

    def refresh(self) -> None:
        self._diagonal(result=self.inverse)
        self._invert(self.count, diagonal=self.inverse)


class ModalJacobi(Jacobi):
    """The diagonal in the modes of a cell's Laplacian: nearly the cell's block, if viscosity rules."""

    def __init__(self, grid: Grid, recipe: FormRecipe, data: Data) -> None:
        space = space_of(recipe)
        super().__init__(grid, grid.size(space), grid.batches, Routine.MODAL_UPDATE, space)
        self._modal, self._nodal = (
            grid.operator(replace(recipe, kind=kind), data) for kind in ("modal_diagonal", "diagonal")
        )
        self._invert = grid.program(Routine.MODAL_SCALING, space)
        self.factors["scaling"] = grid.backend.zeros(grid.size(space), grid.dtype)

    def refresh(self) -> None:
        self._modal(result=self.inverse)
        self._nodal(result=self.factors["scaling"])
        self._invert(self.count, modal=self.inverse, nodal=self.factors["scaling"])


class BlockJacobi(Jacobi):
    """Dense inverses of a scalar operator's cell blocks. Convection has no basis that makes them diagonal."""

    couples_components = is_scaled = False

    def __init__(self, grid: Grid, recipe: FormRecipe, data: Data, space: Space | None = None) -> None:
        space = space or space_of(recipe)
        sharing = 1 if self.couples_components else space.components
        size = prod(grid.shape(space)) // sharing
        super().__init__(
            grid, grid.mesh.slots * size**2, grid.batches, Routine.BLOCK_UPDATE, sharing, size, self.is_scaled
        )
        self._operator = grid.operator(recipe, data)
        self._keep, self._invert = (
            grid.program(routine, size) for routine in (Routine.KEEP_COLUMN, Routine.INVERT_BLOCKS)
        )
        self._numbers = [grid.backend.put(np.array([column]), np.int32) for column in range(size)]
        self._probe, self._response, self._shared = (grid.zeros(size) for _ in range(3))
        self._is_primed = False

    def refresh(self) -> None:
        if not self._is_primed:
            self._keep_column(self._numbers[-1])
            self._is_primed = True
        for number in self._numbers:
            self._operator(u=self._probe, result=self._response)
            self._keep_column(number)
        self._invert(self.count, blocks=self.inverse, diagonal=self._shared)

    def _keep_column(self, number: Array) -> None:
        self._keep(self.count, number=number, response=self._response, probe=self._probe, blocks=self.inverse)


class ScaledBlockJacobi(BlockJacobi):
    """Each component scales the blocks to its own diagonal in the `whole` operator.

    That also lets them follow the coefficients, which costs a tenth of a refresh and serves as well.
    """

    is_scaled = True

    def __init__(self, grid: Grid, recipe: FormRecipe, data: Data, whole: FormRecipe) -> None:
        super().__init__(grid, recipe, data)
        components, size = space_of(recipe).components, len(self._numbers)
        self.factors["scaling"] = grid.zeros(components, size)
        self._diagonal = grid.operator(replace(whole, kind="diagonal"), data)
        self._scale = grid.program(Routine.BLOCK_SCALING, components, size)

    def refresh(self) -> None:
        super().refresh()
        self.follow()

    def follow(self) -> None:
        self._diagonal(result=self.factors["scaling"])
        self._scale(self.count, shared=self._shared, scaling=self.factors["scaling"])


class CoupledBlockJacobi(BlockJacobi):
    """One block for all components, of an operator that reads no other cell."""

    couples_components = True
