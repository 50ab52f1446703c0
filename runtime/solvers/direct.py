"""The exact inverse of an operator that couples each cell to its face neighbours.

The matrix is read off the operator's response to a few vectors.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.factorization import Factorization
from rheodg.runtime.solvers.krylov import Apply

# An iteration with multigrid takes as long as:
ITERATION_FLOPS = 8000  # in the factorization, for each unknown
ITERATION_PRODUCTS = 8  # with the operator


class Direct:
    """A vector holds a field of each space in turn. If `floats`, the last is known up to a constant only.

    With a `reach` of two, the operator also joins a cell to its neighbours' neighbours.
    """

    name, factorization = "coupled_direct", Factorization

    def __init__(
        self, grid: Grid, spaces: Sequence[Space], apply: Apply, floats: bool, memory: float, reach: int = 1
    ) -> None:
        self.grid, self._apply, self._floats, self._memory = grid, apply, floats, memory
        self._widths = [math.prod(grid.shape(space)) for space in spaces]
        self._cells, self._width = grid.mesh.refined.cells, sum(self._widths)
        self.unknowns, self._reach = self._cells * self._width, reach
        # In iterations with multigrid. There are somewhat more colours than a cell has cells within reach.
        self.probing = (
            1.5 * (grid.cell.faces + 1) * (1 + (reach - 1) * grid.dim) * self._width / ITERATION_PRODUCTS
        )

    @property
    def least_bytes(self) -> float:
        """A low guess, which spares a large mesh the analysis."""
        blocks = max(4 * self.grid.cell.faces, self._cells ** (1 / 3) * (self.grid.dim - 2))
        return blocks * self._cells * 8 * self._width**2

    @property
    def cost(self) -> tuple[float, float]:
        """The factors' flops and bytes."""
        return self._factors.cost

    def costs_less(self, iterations: float) -> bool:
        """Whether it fits in the memory, and a refresh takes less time than so many with multigrid."""
        if self.probing > iterations or self.least_bytes > self._memory:
            return False
        flops, size = self._factors.cost
        return size <= self._memory and self.probing + flops / (ITERATION_FLOPS * self.unknowns) <= iterations

    def refresh(self) -> None:
        factors, entries = self._factors, self._entries
        of_cells, of_blocks = factors.colours(self._rows), factors.colours(factors.own.indices)
        blocks = np.empty((self._width, len(of_blocks), self._width))
        probe, response = (aligned_zeros(self.grid.mesh.slots * self._width) for _ in range(2))
        for colour in range(factors.colour_count):
            sources, reached = entries[of_cells == colour], of_blocks == colour
            targets = entries[factors.row_of[reached]]
            for column in range(self._width):
                probe[sources[:, column]] = 1
                self._apply(probe, response)
                probe[sources[:, column]] = 0
                blocks[column, reached] = response[targets]
        factors.set(blocks, self._floats)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        solution = self._factors.solve(residual[self._entries])
        result[:] = 0
        result[self._entries] = solution

    @cached_property
    def _factors(self) -> Factorization:
        """Each cell is joined to itself and its neighbours."""
        mesh = self.grid.mesh
        by_slot = np.zeros(mesh.slots, int)
        by_slot[mesh.filled] = self._rows
        columns = np.column_stack([by_slot, mesh.of_neighbours(by_slot)])[mesh.filled]
        rows = columns if self._reach == 2 else columns[:, :1]  # any two of a cell's neighbours are in reach
        pairs = np.reshape(np.broadcast_arrays(rows[:, :, None], columns[:, None]), (2, -1))
        return self.factorization(self.name, self.grid.comm, pairs, self._rows, self._width)

    @cached_property
    def _rows(self) -> np.ndarray:
        """Each cell's block row. They go rank by rank."""
        counts, rank = self.grid.comm.allgather(len(self.grid.mesh.filled)), self.grid.comm.rank
        return sum(counts[:rank]) + np.arange(counts[rank])

    @cached_property
    def _entries(self) -> np.ndarray:
        """[cell, unknown]: where a vector holds it."""
        grid, (batch, lane) = self.grid, np.divmod(self.grid.mesh.filled[:, None], self.grid.lanes)
        starts = grid.mesh.slots * np.cumsum([0, *self._widths])
        return np.hstack(
            [start + (batch * n + np.arange(n)) * grid.lanes + lane for start, n in zip(starts, self._widths)]
        )
