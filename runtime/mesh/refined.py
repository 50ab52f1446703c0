"""Uniform refinement by arithmetic: a refined cell's number says where it lies, so none needs storing.

At level r, a cell's number is its coarse cell's, followed by r bits for its position along each axis.
"""

from dataclasses import dataclass

import numpy as np

from rheodg.codegen import tables
from rheodg.runtime.mesh.coarse import CoarseMesh


@dataclass(frozen=True)
class Links:
    """As in `CoarseMesh`, each [cell, face]."""

    neighbour: np.ndarray
    neighbour_face: np.ndarray
    orientation: np.ndarray
    boundary: np.ndarray


@dataclass(frozen=True)
class Refined:
    coarse: CoarseMesh
    level: int

    @property
    def cells(self) -> int:
        return self.coarse.cells << self.level * self.coarse.dim

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coarse cells, and the positions [cell, axis] in them."""
        return cells >> self.level * self.coarse.dim, cells[:, None] >> self._shifts & (1 << self.level) - 1

    def number(self, roots: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return (roots.astype(np.int64) << self.level * self.coarse.dim) + (positions << self._shifts).sum(-1)

    def ancestors(self, cells: np.ndarray, level: int) -> np.ndarray:
        roots, positions = self.locate(cells)
        return Refined(self.coarse, level).number(roots, positions >> self.level - level)

    def descendants(self, cells: np.ndarray, level: int) -> np.ndarray:
        """[cell, descendant], with descendants that are near in space near in the list."""
        (roots, positions), dim, depth = self.locate(cells), self.coarse.dim, level - self.level
        offsets = np.indices((1 << depth,) * dim).reshape(dim, -1).T
        offsets = offsets[z_order(offsets)]
        return Refined(self.coarse, level).number(roots[:, None], (positions[:, None] << depth) + offsets)

    def links(self, cells: np.ndarray) -> Links:
        mesh, last = self.coarse, (1 << self.level) - 1
        roots, positions = self.locate(cells)
        links = Links(*(np.zeros((len(cells), 2 * mesh.dim), np.int64) for _ in range(4)))
        for face in range(2 * mesh.dim):
            axis, side = divmod(face, 2)
            links.neighbour[:, face] = cells + ((2 * side - 1) << self._shifts[axis])
            links.neighbour_face[:, face], links.boundary[:, face] = face ^ 1, -1

            outer = np.flatnonzero(positions[:, axis] == side * last)
            root, along = roots[outer], np.delete(positions[outer], axis, 1)
            theirs, code = mesh.neighbour_face[root, face], mesh.orientation[root, face]
            along = np.where(code[:, None] >> np.arange(mesh.dim - 1) & 1, last - along, along)
            along = np.where(code[:, None] & 4, along[:, ::-1], along)
            is_normal = np.arange(mesh.dim) == np.maximum(theirs, 0)[:, None] // 2
            across = np.empty(is_normal.shape, np.int64)
            across[is_normal], across[~is_normal] = theirs % 2 * last, along.ravel()
            other = mesh.neighbour[root, face]
            links.neighbour[outer, face] = np.where(other < 0, -1, self.number(other, across))
            links.neighbour_face[outer, face], links.orientation[outer, face] = theirs, code
            links.boundary[outer, face] = mesh.boundary[root, face]
        return links

    def points(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """[cell, coordinate, i, j(, k)] of a tensor grid of reference points."""
        roots, positions = self.locate(cells)
        count = 1 << self.level
        within = (np.arange(count)[:, None] + reference).ravel() / count
        table = tables.values(tables.nodes("equispaced", self.coarse.degree + 1), within)
        table = table.reshape(count, len(reference), -1)
        values = self.coarse.nodes[roots]
        for axis in range(self.coarse.dim):  # each takes the first axis, and puts its points last
            rest = values.shape[2:]
            lines = values.reshape(len(cells), table.shape[2], int(np.prod(rest))).swapaxes(1, 2)
            values = (lines @ table[positions[:, axis]].swapaxes(1, 2)).reshape(-1, *rest, len(reference))
        return values

    def centres(self, cells: np.ndarray) -> np.ndarray:
        return self.points(cells, np.array([0.5])).reshape(len(cells), self.coarse.dim)

    @property
    def _shifts(self) -> np.ndarray:
        return self.level * np.arange(self.coarse.dim)[::-1]


def z_order(positions: np.ndarray) -> np.ndarray:
    """Sorts integer positions [point, axis] along Morton's curve."""
    keys, dim = np.zeros(len(positions), np.int64), positions.shape[1]
    for bit in range(int(positions.max(initial=0)).bit_length()):
        keys |= ((positions >> bit & 1) << bit * dim + np.arange(dim)[::-1]).sum(axis=1)
    return np.argsort(keys, kind="stable")
