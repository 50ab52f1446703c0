"""A sparse matrix of dense blocks, and its LU factors.

MUMPS factors it on all ranks together. If PETSc lacks that, each rank factors all of it. Each rank keeps its
own rows of the graph, which the first puts together for a moment to find the cost and the colours.
"""

from functools import cached_property

import numpy as np
from mpi4py.MPI import Comm
from petsc4py import PETSc
from scipy import sparse

from rheodg.runtime.solvers.krylov import PetscOptions, unless_given

HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")
SMALL = 3e8  # bytes, with a copy on each rank


class Factorization:
    """This rank holds the block rows `rows`, which follow each other and those of the ranks before it.

    Each rank gives some of the `pairs` [row or column, pair] that have a block, in any rank's rows.
    """

    def __init__(self, name: str, comm: Comm, pairs: np.ndarray, rows: np.ndarray, width: int) -> None:
        self._prefix, self._comm, self._rows, self._width = f"{name}_", comm, rows, width
        self._copies, ends = 1 if HAS_MUMPS else comm.size, np.cumsum([0, *comm.allgather(len(rows))])
        self._count = int(ends[-1])
        known = sparse.csr_array((np.ones(pairs.shape[1]), pairs), (self._count,) * 2).tocoo()  # by row, once
        parts = np.split(np.array([known.row, known.col]), np.searchsorted(known.row, ends[1:-1]), axis=1)
        row, column = np.hstack(comm.alltoall(parts))
        shape = len(rows), self._count
        self.own = sparse.csr_array((np.ones(len(row)), (row - ends[comm.rank], column)), shape)
        self.row_of = np.repeat(np.arange(len(rows)), np.diff(self.own.indptr))  # [block] among its own
        self._known = np.union1d(known.col, column)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """Flops and bytes, over all ranks. They are estimated from a minimum degree order. Collective."""
        graph = self._whole_graph()
        return self._comm.bcast(None if graph is None else self._cost_of(graph))

    def colours(self, columns: np.ndarray) -> np.ndarray:
        """Of block columns in this rank's rows or pairs. Collective.

        Those of one colour meet in no row, so they can be probed at once.
        """
        return self._colours[0][np.searchsorted(self._known, columns)]

    @property
    def colour_count(self) -> int:
        return self._colours[1]

    @cached_property
    def _colours(self) -> tuple[np.ndarray, int]:
        graph, known, shares = self._whole_graph(), self._comm.gather(self._known), None
        if graph is not None and known:
            colours = _coloured(graph)
            shares = [(colours[columns], int(colours.max()) + 1) for columns in known]
        return self._comm.scatter(shares)

    def _whole_graph(self) -> sparse.csr_array | None:
        """On the first rank."""
        parts = self._comm.gather(self.own)
        return sparse.vstack(parts, "csr") if parts else None

    def _cost_of(self, graph: sparse.csr_array) -> tuple[float, float]:
        width = self._width
        dominant = graph + 2 * sparse.diags_array(graph.sum(axis=1))
        factors = sparse.linalg.splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        fill = np.diff(factors.L.indptr).astype(float)
        blocks = 3 * graph.nnz + 2 * fill.sum()
        return 2 * width**3 * (fill**2).sum() * self._copies, 8 * width**2 * blocks * self._copies

    def set(self, blocks: np.ndarray, floats: bool) -> None:
        """`blocks` are [column in block, block of `own`, row in block].

        If `floats`, the last unknowns of the blocks are a pressure whose level is free. One is picked.
        """
        columns, starts = self.own.indices.astype(PETSc.IntType), self.own.indptr
        for row, start, stop in zip(self._rows, starts, starts[1:]):
            values = blocks[:, start:stop].transpose(2, 1, 0).copy()
            if floats and row == self._count - 1:
                own = values[:, columns[start:stop].argmax()]
                own[-1, -1] -= np.abs(values[-1]).max() ** 2 / np.abs(np.diagonal(own)[:-1]).max()
            self._matrix.setValuesBlocked(row, columns[start:stop], values)
        self._matrix.assemble()

    def solve(self, values: np.ndarray) -> np.ndarray:
        """For this rank's rows. The result lasts until the next call."""
        solution, rhs = self._vectors
        rhs.array[:] = values.ravel()
        self._ksp.solve(rhs, solution)
        return solution.array_r.reshape(values.shape)

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        sizes = len(self._rows) * self._width, self._count * self._width
        is_own = np.isin(self.own.indices, self._rows)
        counts = [np.bincount(self.row_of, chosen).astype(PETSc.IntType) for chosen in (is_own, ~is_own)]
        lengths = counts if len(self._rows) else 0
        matrix = PETSc.Mat().createBAIJ((sizes, sizes), self._width, lengths, comm=self._comm)
        # A rank without rows would lack this option, and then wait for the others in the assembly.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._matrix.createVecs()

    @cached_property
    def _ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(self._matrix)
        with unless_given({self._prefix + key: value for key, value in self._options().items()}):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp

    def _options(self) -> PetscOptions:
        if not HAS_MUMPS:
            return self._without_mumps()
        return {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_15": -self._width,  # orders whole blocks
            "mat_mumps_cntl_1": 1e-6,  # a stricter choice of pivots outgrows the memory that it planned
        }

    def _without_mumps(self) -> PetscOptions:
        return {"ksp_type": "preonly", "pc_type": "lu" if self._comm.size == 1 else "redundant"}


class DefiniteFactorization(Factorization):
    """It needs no pivots, so PETSc's own factors will do. They solve four times as fast as MUMPS's."""

    def _options(self) -> PetscOptions:
        if self.cost[1] * self._comm.size > SMALL:
            return super()._options()
        ordering = "redundant_" * (self._comm.size > 1) + "pc_factor_mat_ordering_type"
        return self._without_mumps() | {ordering: "qmd"}


def _coloured(graph: sparse.csr_array) -> np.ndarray:
    near, colours = graph @ graph, np.full(graph.shape[0], -1)
    # A front that sweeps the mesh packs the colours tightly.
    for column in sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True):
        others = near.indices[near.indptr[column] : near.indptr[column + 1]]
        colours[column] = min(set(range(len(others))) - set(colours[others].tolist()))
    return colours
