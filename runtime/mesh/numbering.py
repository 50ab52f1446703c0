"""Numbers the nodes of continuous elements, from the mesh's connectivity alone.

Positions would not do: periodic faces lie apart, and a cell may be its own neighbour.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex, exponents
from rheodg.runtime.mesh.coarse import CoarseMesh, orient
from rheodg.runtime.mesh.connectivity import on_faces
from rheodg.runtime.mesh.graphs import pieces
from rheodg.runtime.mesh.refined import Refined

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Joints(NamedTuple):
    """How faces join the parts of coarse cells. Each face is listed from both sides."""

    parts: np.ndarray  # [cell, part...] counts through all of them
    mine: np.ndarray  # [face, part]
    theirs: np.ndarray
    faces: tuple[np.ndarray, ...]  # their cells, and their numbers in those


class NodeKeys(Protocol):
    def __call__(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        """Gives the nodes of some cells the same integers from each cell and rank that holds them."""

    def entities(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        """For each node, its coarse cell's number for the vertex, edge, face or inside where it lies."""

    def joints(self) -> Joints:
        """Of those entities."""


class CubeNodeKeys:
    """The points of a cubic element are joined across the coarse faces.

    Those inside a vertex, edge, face or cell then name it, and the order of their labels gives it a frame
    that all its cells agree on.
    """

    def __init__(self, coarse: CoarseMesh) -> None:
        dim, self.dim, self._coarse = coarse.dim, coarse.dim, coarse
        labels = joined(*_lattice_joints(coarse, 4)[:3])
        self._entity = np.zeros((coarse.cells, 3**dim), np.int64)
        self._reversed = np.zeros((coarse.cells, 3**dim, dim), bool)
        self._rank = np.zeros((coarse.cells, 3**dim, dim), np.int8)  # of an axis in that frame
        cells = np.arange(coarse.cells)[:, None]
        for entity, spans in enumerate(product([slice(0, 1), slice(1, 3), slice(3, 4)], repeat=dim)):
            inner = labels[(slice(None), *spans)]
            flat, is_free = inner.reshape(coarse.cells, -1), np.array(inner.shape[1:]) == 2
            origin = flat.argmin(axis=1)[:, None]
            bits = is_free << np.cumsum(is_free[::-1])[::-1] - is_free  # of each axis in a flat index
            self._entity[:, entity], self._reversed[:, entity] = flat.min(axis=1), origin & bits
            order = np.argsort(np.where(is_free, flat[cells, origin ^ bits], labels.size), kind="stable")
            self._rank[:, entity] = np.where(is_free, np.argsort(order), -1)

    def __call__(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        """[cell, i, j(, k)]"""
        (place, lines), last, dim = self._locate(mesh, cells, degree), degree << mesh.level, self.dim
        keys, strides = self._entity.ravel()[place] * last**dim, np.append(last ** np.arange(dim), 0)
        for axis, line in enumerate(lines):
            coordinate = np.where(self._reversed.reshape(-1, dim)[place, axis], last - line, line)
            keys += strides[self._rank.reshape(-1, dim)[place, axis]] * coordinate
        return keys

    def entities(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        return self._locate(mesh, cells, degree)[0]

    def joints(self) -> Joints:
        return _lattice_joints(self._coarse, 3)

    def _locate(self, mesh: Refined, cells: np.ndarray, degree: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The entities, and the nodes' positions along each axis of the coarse cell."""
        (roots, positions), last, dim = mesh.locate(cells), degree << mesh.level, self.dim
        lines = [
            (positions[:, axis, None] * degree + np.arange(degree + 1)).reshape(
                len(cells), *(degree + 1 if a == axis else 1 for a in range(dim))
            )
            for axis in range(dim)
        ]
        place = roots.reshape(-1, *(1,) * dim)
        for line in lines:
            place = 3 * place + (line > 0) + (line == last)
        return place, lines


def _lattice_joints(coarse: CoarseMesh, count: int) -> Joints:
    """Of so many points along each axis."""
    points = np.arange(coarse.cells * count**coarse.dim).reshape(-1, *(count,) * coarse.dim)
    faces, interior = on_faces(points, coarse.dim), coarse.neighbour >= 0
    mine, theirs = faces[interior], faces[coarse.neighbour[interior], coarse.neighbour_face[interior]]
    codes = coarse.orientation[interior]
    for code in np.unique(codes):
        theirs[codes == code] = orient(theirs[codes == code], code, coarse.dim)
    shape = len(mine), count ** (coarse.dim - 1)
    return Joints(points, mine.reshape(shape), theirs.reshape(shape), np.nonzero(interior))


def joined(points: np.ndarray, mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """One label for all points that are the same."""
    return pieces(points.size, mine, theirs).reshape(points.shape)


class SimplexNodeKeys:
    """A node lies inside one coarse vertex, edge, face or cell, whose own vertices all cells order alike."""

    def __init__(self, coarse: CoarseMesh) -> None:
        self._coarse = coarse
        self._labels = joined(*self._joints(coarse.neighbour >= np.arange(coarse.cells)[:, None])[:3]).ravel()

    def __call__(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        """[cell, node]"""
        (entity, powers), last = self._locate(mesh, cells, degree), degree << mesh.level
        keys = self._labels[entity].astype(np.int64) * last**mesh.coarse.dim
        within, left = np.zeros_like(keys), last
        for power in np.moveaxis(powers, -1, 0):  # the last that is not zero follows from the others
            left = left - power
            within = np.where((power > 0) & (left > 0), within * last + power, within)
        return keys + within

    def entities(self, mesh: Refined, cells: np.ndarray, degree: int) -> np.ndarray:
        return self._locate(mesh, cells, degree)[0]

    def joints(self) -> Joints:
        return self._joints(self._coarse.neighbour >= 0)

    def _joints(self, chosen: np.ndarray) -> Joints:
        coarse = self._coarse
        frames, corners = Simplex(coarse.dim).frames, coarse.dim + 1
        # An entity of a cell is a set of its vertices, with a bit for each.
        entities = np.arange(coarse.cells << corners, dtype=np.int32).reshape(coarse.cells, -1)
        subsets = np.arange(1, 2**coarse.dim)[:, None] >> np.arange(coarse.dim) & 1
        on_faces = (1 << frames[:, :-1]) @ subsets.T
        cell, face = np.nonzero(chosen)
        theirs = entities[coarse.neighbour[cell, face, None], on_faces[coarse.neighbour_face[cell, face]]]
        return Joints(entities, entities[cell[:, None], on_faces[face]], theirs, (cell, face))

    def _locate(self, mesh: Refined, cells: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """The entities, and the nodes' barycentric positions in the coarse cell."""
        dim = mesh.coarse.dim
        powers = exponents(dim, degree) @ (mesh.in_ancestor(cells, 0) * 2**mesh.level).astype(np.int64)
        entity = (powers > 0) @ (1 << np.arange(dim + 1))
        return (mesh.ancestors(cells, 0)[:, None] << dim + 1) + entity, powers


def node_keys(coarse: CoarseMesh) -> NodeKeys:
    return SimplexNodeKeys(coarse) if coarse.is_simplicial else CubeNodeKeys(coarse)


class Nodes:
    """The distinct keys on this rank, in the order of their first appearance, and who else has them."""

    def __init__(self, keys: np.ndarray, comm: Comm, may_be_shared: np.ndarray | None = None) -> None:
        distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        number = np.empty(len(order), np.int32)
        number[order] = np.arange(len(order))
        self.comm, self.count, self.first = comm, len(distinct), first[order]
        self.index = number[inverse].reshape(keys.shape)
        candidates = distinct if may_be_shared is None else np.unique(keys[may_be_shared])
        self.shared = {
            rank: number[np.searchsorted(distinct, common)]
            for rank, common in _common(candidates, comm).items()
        }

    def add_shared(self, values: np.ndarray) -> None:
        """Adds to values [node, ...] those that other ranks hold for the same nodes."""
        outgoing = {rank: values[nodes] for rank, nodes in self.shared.items()}
        for rank, theirs in swap(self.comm, outgoing).items():
            values[self.shared[rank]] += theirs

    def global_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's number among all ranks', and whether it is ours. The lowest rank owns a node."""
        is_owned = np.ones(self.count, bool)
        for rank, nodes in self.shared.items():
            is_owned[nodes] &= rank > self.comm.rank
        start = self.comm.exscan(int(is_owned.sum())) or 0  # type: ignore[attr-defined]
        numbers = np.where(is_owned, start + np.cumsum(is_owned) - 1, 0)
        self.add_shared(numbers)
        return numbers, is_owned


def swap(comm: Comm, outgoing: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """Sends each rank its array, and returns the arrays of the same shape that they send back."""
    incoming = {rank: np.empty_like(values) for rank, values in outgoing.items()}
    requests = [comm.Irecv(values, rank) for rank, values in incoming.items()]
    requests += [comm.Isend(values, rank) for rank, values in outgoing.items()]
    for request in requests:
        request.Wait()
    return incoming


def _common(keys: np.ndarray, comm: Comm) -> dict[int, np.ndarray]:
    """The sorted keys that each other rank has too. Those who hold a key meet at a rank that it picks."""
    if comm.size == 1:
        return {}
    meeting = (keys * 2654435761 >> 16) % comm.size
    arrivals = comm.alltoall([keys[meeting == rank] for rank in range(comm.size)])
    held = np.column_stack(
        [np.concatenate(arrivals), np.repeat(np.arange(comm.size), list(map(len, arrivals)))]
    )
    held = held[np.argsort(held[:, 0], kind="stable")]
    pairs = [np.empty((0, 3), np.int64)]  # key, rank, other rank
    for distance in range(1, comm.size):
        low, high = held[:-distance], held[distance:]
        same = low[:, 0] == high[:, 0]
        if not same.any():
            break
        pairs += [np.column_stack([a[same], b[same, 1]]) for a, b in ((low, high), (high, low))]
    found = np.concatenate(pairs)
    mine = np.concatenate(comm.alltoall([found[found[:, 1] == rank] for rank in range(comm.size)]))
    return {int(rank): np.sort(mine[mine[:, 2] == rank, 0]) for rank in np.unique(mine[:, 2])}
