"""Uniform refinement by arithmetic: a refined cell's number says where it lies, so none needs storing.

At level r, a cell's number is its coarse cell's, followed by r bits for its position along each axis.
For a simplex those bits say, dim at a time, which child it is on each level.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from rheodg.codegen.cells.simplex.reference import barycentric
from rheodg.codegen.cells.tensor import tables
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.subdivision import subdivision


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

    def at(self, level: int) -> "Refined":
        return replace(self, level=level)

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coarse cells, and the positions [cell, axis] in them."""
        return cells >> self.level * self.coarse.dim, cells[:, None] >> self._shifts & (1 << self.level) - 1

    def number(self, roots: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return (roots.astype(np.int64) << self.level * self.coarse.dim) + (positions << self._shifts).sum(-1)

    def ancestors(self, cells: np.ndarray, level: int) -> np.ndarray:
        roots, positions = self.locate(cells)
        return Refined(self.coarse, level).number(roots, positions >> self.level - level)

    def rows(self, cells: np.ndarray) -> np.ndarray:
        """Where the coarse mesh's arrays hold the cells' ancestors."""
        return self.coarse.rows(cells >> self.level * self.coarse.dim)

    def descendants(self, cells: np.ndarray, level: int) -> np.ndarray:
        """[cell, descendant], with descendants that are near in space near in the list."""
        (roots, positions), dim, depth = self.locate(cells), self.coarse.dim, level - self.level
        offsets = np.indices((1 << depth,) * dim).reshape(dim, -1).T
        offsets = offsets[z_order(offsets)]
        return Refined(self.coarse, level).number(roots[:, None], (positions[:, None] << depth) + offsets)

    def links(self, cells: np.ndarray) -> Links:
        mesh, last = self.coarse, (1 << self.level) - 1
        roots, positions = self.rows(cells), self.locate(cells)[1]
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
        roots, positions = self.rows(cells), self.locate(cells)[1]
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
        return self.points(cells, self.coarse.cell.centre).reshape(len(cells), self.coarse.dim)

    def in_ancestor(self, cells: np.ndarray, level: int) -> np.ndarray:
        """[cell, corner, ancestor's corner]: the linear shape functions of a coarser level at the corners."""
        parts = 1 << self.level - level
        ends = ((self.locate(cells)[1] % parts).T[..., None] + [0, 1]) / parts
        return reduce(_kronecker, np.stack([1 - ends, ends], axis=-1))

    @property
    def _shifts(self) -> np.ndarray:
        return self.level * np.arange(self.coarse.dim)[::-1]


class RefinedSimplices(Refined):
    def ancestors(self, cells: np.ndarray, level: int) -> np.ndarray:
        return cells >> (self.level - level) * self.coarse.dim

    def descendants(self, cells: np.ndarray, level: int) -> np.ndarray:
        count = 1 << (level - self.level) * self.coarse.dim
        return cells[:, None] * count + np.arange(count)

    def links(self, cells: np.ndarray) -> Links:
        mesh, table, roots = self.coarse, subdivision(self.coarse.dim), self.rows(cells)
        neighbour, theirs, boundary = (
            of[roots].astype(np.int64) for of in (mesh.neighbour, mesh.neighbour_face, mesh.boundary)
        )
        for level, child in enumerate(self._children(cells, 0)):
            outer = np.arange(len(cells))[:, None], table.outer_face[child]
            is_outer = outer[1] >= 0
            parent = np.where(is_outer, neighbour[outer], self.ancestors(cells, level)[:, None])
            across = table.holder[theirs[outer], table.part[child]]
            other, theirs = np.moveaxis(np.where(is_outer[..., None], across, table.sibling[child]), -1, 0)
            neighbour = np.where(parent < 0, -1, (parent << mesh.dim) + other)
            boundary = np.where(is_outer, boundary[outer], -1)
        return Links(neighbour, np.where(neighbour < 0, -1, theirs), np.zeros_like(neighbour), boundary)

    def points(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """[cell, coordinate, point]"""
        cell, degree = self.coarse.cell, self.coarse.degree
        values = self.coarse.nodes[self.rows(cells)].swapaxes(1, 2)
        lattices = barycentric(cell.lattice(degree)) @ subdivision(cell.dim).corners[..., 1:]
        for children in self._children(cells, 0):
            for child, lattice in enumerate(lattices):
                chosen = children == child
                values[chosen] = cell.evaluate(values[chosen], degree, lattice, nodes="equispaced")
        return cell.evaluate(values, degree, reference, nodes="equispaced")

    def in_ancestor(self, cells: np.ndarray, level: int) -> np.ndarray:
        corners, count = subdivision(self.coarse.dim).corners, self.coarse.dim + 1
        weights = np.broadcast_to(np.eye(count), (len(cells), count, count))
        for child in self._children(cells, level):
            weights = corners[child] @ weights
        return weights

    def _children(self, cells: np.ndarray, level: int) -> list[np.ndarray]:
        """Which child each cell's ancestor is, on each level finer than this one."""
        finer = range(level + 1, self.level + 1)
        return [self.ancestors(cells, each) % 2**self.coarse.dim for each in finer]


def refined(coarse: CoarseMesh, level: int) -> Refined:
    return (RefinedSimplices if coarse.is_simplicial else Refined)(coarse, level)


def _kronecker(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = left.shape[1] * right.shape[1]
    return np.einsum("cij,ckl->cikjl", left, right).reshape(len(left), size, size)


def z_order(positions: np.ndarray) -> np.ndarray:
    """Sorts integer positions [point, axis] along Morton's curve."""
    keys, dim = np.zeros(len(positions), np.int64), positions.shape[1]
    for bit in range(int(positions.max(initial=0)).bit_length()):
        keys |= ((positions >> bit & 1) << bit * dim + np.arange(dim)[::-1]).sum(axis=1)
    return np.argsort(keys, kind="stable")
