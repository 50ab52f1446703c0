"""Incomplete factors of an advection's cell blocks, taken downwind: without circles, they are exact."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from rheodg.runtime.solvers.factorization import Factorization

FRONT = 0.02  # cells whose shares of unknown inflow are this near the least go together


def downwind(inflows: sparse.csr_array) -> np.ndarray:
    """An order of the cells, each after those that feed it. `inflows` is [cell, upstream cell]."""
    totals = inflows.sum(axis=1)
    feeds = sparse.csr_array((sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ inflows).T)
    waiting, fronts, left = feeds.sum(axis=0), [np.zeros(0, int)], len(totals)
    while left:
        front = np.flatnonzero(waiting <= waiting.min() + FRONT)
        fronts.append(front[np.argsort(waiting[front], kind="stable")])
        fed = feeds[front]
        np.subtract.at(waiting, fed.indices, fed.data)
        waiting[front], left = np.inf, left - len(front)
    return np.concatenate(fronts)


class Sweep(Factorization):
    """Each rank factors its own cells."""

    def set(self, blocks: np.ndarray, floats: bool) -> None:
        count, width = len(self._rows), self._width
        if not count:
            return
        columns = self.own.indices - self._rows.min()
        kept = np.flatnonzero((columns >= 0) & (columns < count))
        rows, columns = (self._rows - self._rows.min())[self.row_of[kept]], columns[kept]
        # Diffusion joins two cells alike both ways, so what is left is the flux between them.
        ties = sparse.csr_array((-blocks.sum(axis=(0, 2))[kept], (rows, columns)), (count, count))
        place = np.argsort(downwind(sparse.csr_array(ties - ties.T).maximum(0)))
        self._place = place[self._rows - self._rows.min()]

        order = np.lexsort((place[columns], place[rows]))
        starts = np.append(0, np.cumsum(np.bincount(place[rows], minlength=count)))
        columns, kept = place[columns][order].astype(PETSc.IntType), kept[order]
        lengths = np.diff(starts).astype(PETSc.IntType)
        matrix = PETSc.Mat().createBAIJ(count * width, width, lengths, comm=PETSc.COMM_SELF)
        for row, (start, stop) in enumerate(zip(starts, starts[1:])):
            matrix.setValuesBlocked(
                row, columns[start:stop], blocks[:, kept[start:stop]].transpose(2, 1, 0).copy()
            )
        matrix.assemble()
        self._incomplete = PETSc.PC().create(PETSc.COMM_SELF)
        self._incomplete.setOperators(matrix)
        self._incomplete.setType("ilu")
        self._incomplete.setUp()
        self._ends = matrix.createVecs()

    def solve(self, values: np.ndarray) -> np.ndarray:
        if not len(values):
            return values
        solution, rhs = self._ends
        rhs.array.reshape(values.shape)[self._place] = values
        self._incomplete.apply(rhs, solution)
        return solution.array_r.reshape(values.shape)[self._place]
