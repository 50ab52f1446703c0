"""The exact inverse of an operator that couples each cell to its face neighbours, for small meshes.

The matrix is read off the operator's response to a few vectors, and factored by blocks on rank 0.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.krylov import Apply

MOST_BYTES = 1e9
# An iteration with multigrid takes as long as:
ITERATION_FLOPS = 3000  # in the factorization, for each unknown
ITERATION_PRODUCTS = 8  # with the operator


class Direct:
    """A vector holds a field of each space in turn. If `floats`, the last is known up to a constant only."""

    def __init__(self, grid: Grid, spaces: Sequence[Space], apply: Apply, floats: bool) -> None:
        self.grid, self._apply, self._floats = grid, apply, floats
        self._widths = [math.prod(grid.shape(space)) for space in spaces]
        self._cells, self._width = grid.mesh.refined.cells, sum(self._widths)
        self._ksp: PETSc.KSP | None = None

    @cached_property
    def fits(self) -> bool:
        """Whether the matrix and its factors stay within MOST_BYTES."""
        block = 8 * self._width**2
        if self._cells * block * 6 * self.grid.dim > MOST_BYTES:  # spares a large mesh the analysis
            return False
        return block * (2 * self._graph.nnz + 2 * self._elimination[1].sum()) <= MOST_BYTES

    @cached_property
    def refresh_cost(self) -> float:
        """In iterations with multigrid, which unlike the factorization run on all ranks."""
        flops = 2 * self._width**3 * (self._elimination[1] ** 2).sum() * self.grid.comm.size
        probes = (self._colours.max() + 1) * self._width
        return float(flops / (ITERATION_FLOPS * self._cells * self._width) + probes / ITERATION_PRODUCTS)

    def refresh(self, cautious: bool = False) -> None:
        parts = self.grid.comm.gather((self._rows, *self._probe()))
        if parts is None:
            return
        width, graph = self._width, self._graph
        order = self._elimination[0]
        if self._ksp is None:
            lengths = np.empty(self._cells, PETSc.IntType)
            lengths[order] = np.diff(graph.indptr)
            matrix = PETSc.Mat().createBAIJ(self._cells * width, width, lengths, comm=PETSc.COMM_SELF)
            self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
            self._ksp.setOperators(matrix)
            self._ksp.setType("preonly")
            self._ksp.getPC().setType("lu")
            self._ksp.getPC().setFactorOrdering("natural")
        matrix = self._ksp.getOperators()[0]
        for rows, starts, columns, blocks in parts:
            for row, start, stop in zip(rows, starts, starts[1:]):
                values = blocks[:, start:stop].transpose(2, 1, 0).copy()
                if self._floats and row == self._cells - 1:  # picks one solution of many
                    own = values[:, columns[start:stop].argmax()]
                    last = -self._widths[-1]
                    own[-1, -1] -= np.abs(own[last:, :last]).max() ** 2 / np.abs(own[:last, :last]).max()
                matrix.setValuesBlocked(row, columns[start:stop], values)
        matrix.assemble()

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        comm, solutions = self.grid.comm, None
        if parts := comm.gather((self._rows, residual[self._entries])):
            assert self._ksp is not None
            solution, rhs = self._ksp.getOperators()[0].createVecs()
            for rows, values in parts:
                rhs.array.reshape(self._cells, -1)[rows] = values
            self._ksp.solve(rhs, solution)
            solutions = [solution.array_r.reshape(self._cells, -1)[rows] for rows, _ in parts]
        result[:] = 0
        result[self._entries] = comm.scatter(solutions)

    def _probe(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This rank's block rows: starts, columns, and values [column in block, block, row in it]."""
        mesh, entries, colours = self.grid.mesh, self._entries, self._colours
        cells = mesh.cells[mesh.filled]
        graph = self._graph[cells]
        owners = np.repeat(np.arange(len(cells)), np.diff(graph.indptr))
        blocks = np.empty((self._width, graph.nnz, self._width))
        probe, response = (aligned_zeros(mesh.slots * self._width) for _ in range(2))
        for colour in range(colours.max() + 1):
            sources, reached = entries[colours[cells] == colour], colours[graph.indices] == colour
            targets = entries[owners[reached]]
            for column in range(self._width):
                probe[sources[:, column]] = 1
                self._apply(probe, response)
                probe[sources[:, column]] = 0
                blocks[column, reached] = response[targets]
        return graph.indptr, self._elimination[0][graph.indices], blocks

    @cached_property
    def _graph(self) -> sparse.csr_array:
        """Joins each cell of the whole mesh to itself and its neighbours."""
        cells = np.arange(self._cells)[:, None]
        neighbours = self.grid.mesh.refined.links(cells[:, 0]).neighbour
        columns = np.hstack([cells, np.where(neighbours < 0, cells, neighbours)])
        rows = np.broadcast_to(cells, columns.shape)
        return sparse.csr_array((np.ones(columns.size), (rows.ravel(), columns.ravel())))

    @cached_property
    def _colours(self) -> np.ndarray:
        """Cells of one colour have no neighbour in common, so they can be probed at once."""
        near, colours = self._graph @ self._graph, np.full(self._cells, -1)
        for cell, others in enumerate(np.split(near.indices, near.indptr[1:-1])):
            colours[cell] = min(set(range(len(others))) - set(colours[others].tolist()))
        return colours

    @cached_property
    def _elimination(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's place in a minimum degree order, and the blocks in each column of a factor."""
        dominant = self._graph + 10 * sparse.eye_array(self._cells)
        factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return factors.perm_c.astype(PETSc.IntType), np.diff(factors.L.indptr).astype(float)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._elimination[0][self.grid.mesh.cells[self.grid.mesh.filled]]

    @cached_property
    def _entries(self) -> np.ndarray:
        """[cell, unknown]: where a vector holds it."""
        grid, (batch, lane) = self.grid, np.divmod(self.grid.mesh.filled[:, None], self.grid.lanes)
        starts = grid.mesh.slots * np.cumsum([0, *self._widths])
        return np.hstack(
            [start + (batch * n + np.arange(n)) * grid.lanes + lane for start, n in zip(starts, self._widths)]
        )
