"""Continuous elements, for multigrid. Kernels work on cells; a vector holds each node once on a rank."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy.sparse import csr_array, diags_array

from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.kernels.recipe import Routine
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.sparse import Sparse, rotating
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.mesh.frames import free_components
from rheodg.runtime.mesh.numbering import Nodes
from rheodg.runtime.mesh.rotations import Rotations

ASKEW = 1e-3  # an angle that counts as none


def mark_faces(cell: Cell, degree: int, count: int, slots: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """[slot, node...] of `count` cells: whether the node lies on one of these faces."""
    marks = np.zeros((count, prod(cell.shape(degree))), bool)
    marks[slots[:, None], cell.face_nodes(degree)[faces]] = True
    return marks.reshape(count, *cell.shape(degree))


class Continuous:
    """`fixed` [boundary face, component] says where the functions vanish. Vectors are [node, component]."""

    frames: Rotations | None = None  # [slot, node...]

    def __init__(self, grid: Grid, space: Space, fixed: np.ndarray) -> None:
        mesh, lanes, components = grid.mesh, grid.lanes, space.components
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
        index = node[:, None] * components + offsets

        slots, faces = mesh.boundary_faces
        is_given = np.stack([on_faces(slots[chosen], faces[chosen]) for chosen in fixed.T], axis=-1)
        self._maps: _Copies | _RotatedCopies
        if mesh.rotates(components):
            frames = self.frames = grid.node_frames(mesh.refined, mesh.cells, space.degree)
            frames.number[~mesh.is_filled] = 0
            by_batch = replace(frames, number=to_batches(frames.number, lanes))
            self._maps = _RotatedCopies(grid, index, self.unknowns, by_batch)
            shares = replace(frames, table=np.abs(frames.table)).transposed(is_given.astype(np.float32))
            is_given = (shares > ASKEW) | ~free_components(frames)
        else:
            self._maps = _Copies(grid, index.ravel(), self.unknowns)
        marks = np.zeros((self.nodes.count, components))
        for c in range(components):
            marks[self.node_of[is_given[..., c]], c] = 1
        self.nodes.add_shared(marks)
        self.is_fixed = marks > 0

    def vector(self) -> Array:
        return self.grid.backend.zeros(self.size, self.grid.dtype)

    def spread(self, vector: Array, cells: Array) -> None:
        self._maps.spread(vector, cells)

    def pick(self, cells: Array, vector: Array) -> None:
        """The inverse of `spread`."""
        self._maps.pick(cells, vector)

    def assemble(self, cells: Array, vector: Array) -> None:
        """The transpose of `spread`, summed over the ranks."""
        self._maps.assemble(cells, vector)
        self._add_shared(vector)

    def assemble_diagonal(self, cells: Array, vector: Array) -> None:
        """An operator's, from those of its cells."""
        self._maps.assemble_diagonal(cells, vector)
        self._add_shared(vector)

    def _add_shared(self, vector: Array) -> None:
        if self.nodes.shared:
            self.grid.backend.each_time(self._exchange, vector)

    def _exchange(self, vector: Array) -> None:
        with self.grid.backend.on_host(vector) as values:
            self.nodes.add_shared(values[: self.unknowns].reshape(-1, self._components))


class _Copies:
    """Between a rank's vector and its cells, each of whose entries is the unknown that `index` names."""

    def __init__(self, grid: Grid, index: np.ndarray, unknowns: int) -> None:
        entries, self._unknowns = np.argsort(index, kind="stable"), unknowns
        starts = np.append(0, np.cumsum(np.bincount(index)[:unknowns]))
        self._index, self._entries, self._starts, self._first = (
            grid.backend.put(table, np.int32) for table in (index, entries, starts, entries[starts[:-1]])
        )
        self._gather = grid.program(Routine.GATHER)
        self._sum = grid.program(Routine.SPARSE_PRODUCT, False, False)

    def spread(self, vector: Array, cells: Array) -> None:
        self._gather(self._index.size, source=vector, index=self._index, result=cells)

    def pick(self, cells: Array, vector: Array) -> None:
        self._gather(self._unknowns, source=cells, index=self._first, result=vector)

    def assemble(self, cells: Array, vector: Array) -> None:
        self._sum(self._unknowns, starts=self._starts, columns=self._entries, source=cells, result=vector)

    assemble_diagonal = assemble


class _RotatedCopies:
    """The same, where each cell sees a node's vector in its own frame."""

    def __init__(self, grid: Grid, index: np.ndarray, unknowns: int, frames: Rotations) -> None:
        spread = rotating(index, 1, frames)
        assemble = csr_array(spread.T)[:unknowns]
        is_first = np.zeros(index.size)
        is_first[np.unique(index, return_index=True)[1]] = 1
        pick = assemble @ diags_array(is_first)
        self.spread, self.pick, self.assemble, self.assemble_diagonal = (
            Sparse(matrix, grid.backend, grid.precision) for matrix in (spread, pick, assemble, assemble**2)
        )
