"""Continuous elements, for multigrid. Kernels work on cells; a vector holds each node once on a rank."""

from functools import partial
from math import prod

import numpy as np

from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.kernels.recipe import Routine
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.mesh.numbering import Nodes


def mark_faces(cell: Cell, degree: int, count: int, slots: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """[slot, node...] of `count` cells: whether the node lies on one of these faces."""
    marks = np.zeros((count, prod(cell.shape(degree))), bool)
    marks[slots[:, None], cell.face_nodes(degree)[faces]] = True
    return marks.reshape(count, *cell.shape(degree))


class Continuous:
    """`fixed` [boundary face, component] says where the functions vanish. Vectors are [node, component]."""

    def __init__(self, grid: Grid, space: Space, fixed: np.ndarray) -> None:
        mesh, backend, lanes, components = grid.mesh, grid.backend, grid.lanes, space.components
        self.grid, self._components = grid, components
        keys = grid.node_keys(mesh.refined, mesh.cells, space.degree)
        on_faces = partial(mark_faces, grid.cell, space.degree, mesh.slots)
        filled = to_batches(
            np.broadcast_to(mesh.is_filled.reshape(-1, *(1,) * grid.cell.axes), keys.shape), lanes
        )
        at_seam = to_batches(on_faces(*np.nonzero(mesh.is_remote)), lanes)
        self.nodes = Nodes(to_batches(keys, lanes)[filled], grid.comm, at_seam[filled])
        self.unknowns = self.nodes.count * components
        self.size = (self.unknowns + components + lanes) // lanes * lanes

        node = np.full(filled.shape, self.nodes.count, np.int32)  # empty slots share one node that stays zero
        node[filled] = self.nodes.index
        self.node_of = np.moveaxis(node, -1, 1).reshape(keys.shape)  # [slot, node...]
        offsets = np.arange(components, dtype=np.int32).reshape(-1, *(1,) * (grid.cell.axes + 1))
        index = (node[:, None] * components + offsets).ravel()
        entries = np.argsort(index, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(index)[: self.unknowns]))
        self._index, self._entries, self._starts, self._first = (
            backend.put(table, np.int32) for table in (index, entries, starts, entries[starts[:-1]])
        )
        self._gather = grid.program(Routine.GATHER)
        self._sum = grid.program(Routine.SPARSE_PRODUCT, False, False)

        slots, faces = mesh.boundary_faces
        marks = np.zeros((self.nodes.count, components))
        for c, chosen in enumerate(fixed.T):
            marks[self.node_of[on_faces(slots[chosen], faces[chosen])], c] = 1
        self.nodes.add_shared(marks)
        self.is_fixed = marks > 0

    def vector(self) -> Array:
        return self.grid.backend.zeros(self.size, self.grid.dtype)

    def spread(self, vector: Array, cells: Array) -> None:
        self._gather(self._index.size, source=vector, index=self._index, result=cells)

    def pick(self, cells: Array, vector: Array) -> None:
        """The inverse of `spread`."""
        self._gather(self.unknowns, source=cells, index=self._first, result=vector)

    def assemble(self, cells: Array, vector: Array) -> None:
        """The transpose of `spread`, summed over the ranks."""
        self._sum(self.unknowns, starts=self._starts, columns=self._entries, source=cells, result=vector)
        if self.nodes.shared:
            with self.grid.backend.on_host(vector) as values:
                self.nodes.add_shared(values[: self.unknowns].reshape(-1, self._components))
