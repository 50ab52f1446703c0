"""Some cells or faces as polynomial maps, alike for cubes and simplices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rheodg.codegen.cells.cell import Points, lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube


@dataclass(frozen=True)
class Patches:
    cell: Cube | Simplex
    nodes: np.ndarray  # [patch, point..., coordinate] on the cell's lattice

    @staticmethod
    def of_cells(nodes: np.ndarray) -> "Patches":
        return Patches((Simplex if nodes.ndim == 3 else Cube)(nodes.shape[-1]), nodes)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Patches":
        return replace(self, nodes=self.nodes[chosen])

    @property
    def degree(self) -> int:
        return lattice_degree(self.cell, self.nodes.shape[1])

    @property
    def points(self) -> np.ndarray:
        """The nodes as [patch, point, coordinate]."""
        patches, *shape, dim = self.nodes.shape
        return self.nodes.reshape(patches, int(np.prod(shape)), dim)

    @property
    def corners(self) -> np.ndarray:
        return self.points[:, corner_places(self.cell, self.degree)]

    @property
    def centre(self) -> np.ndarray:
        cell = self.cell
        return cell.basis_at(self.degree, cell.scattered(cell.centre), "equispaced")[0, 0] @ self.points

    @property
    def shortest_edge(self) -> np.ndarray:
        """Of faces, from corner to corner."""
        corners = self.corners
        diagonals = [(0, 3), (1, 2)] if corners.shape[1] == 4 else []
        edges = [pair for pair in combinations(range(corners.shape[1]), 2) if pair not in diagonals]
        return np.min([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in edges], axis=0)

    def faces(self, patch: np.ndarray, face: np.ndarray) -> "Patches":
        shape = len(patch), *self.cell.face.shape(self.degree), self.nodes.shape[-1]
        points = self.points[patch[:, None], self.cell.face_nodes(self.degree)[face]]
        return Patches(self.cell.face, points.reshape(shape))

    def moved(self, shift: np.ndarray) -> "Patches":
        """By one vector, or by one each."""
        return replace(self, nodes=(self.points + shift[..., None, :]).reshape(self.nodes.shape))

    def tangents(self, points: Points) -> Iterator[list[np.ndarray]]:
        """The columns [patch, point, coordinate] of J, for runs of patches that stay in the cache."""
        cell, degree, samples = self.cell, self.degree, len(self.cell.scattered(points))
        # A cube's table would be large, and going axis by axis needs none.
        table = cell.basis_at(degree, points, "equispaced") if isinstance(cell, Simplex) else None
        length = max(1, 2**14 // samples)
        for start in range(0, len(self.nodes), length):
            values = np.ascontiguousarray(np.moveaxis(self.nodes[start : start + length], -1, 0))
            columns = [
                cell.evaluate(values, degree, points, axis, "equispaced")
                if table is None
                else values @ table[:, 1 + axis].T
                for axis in range(cell.dim)
            ]
            yield [np.moveaxis(column.reshape(len(values), -1, samples), 0, -1) for column in columns]


def corner_places(cell: Cube | Simplex, degree: int) -> np.ndarray:
    """Where the corners stand among the points of the lattice."""
    points = cell.scattered(cell.lattice(degree))
    return np.flatnonzero((abs(points - np.rint(points)) < 1e-9).all(axis=1))


def determinant(columns: list[np.ndarray]) -> np.ndarray:
    if len(columns) == 2:
        return columns[0][..., 0] * columns[1][..., 1] - columns[0][..., 1] * columns[1][..., 0]
    a, b, c = (np.moveaxis(column, -1, 0) for column in columns)
    return np.sum([a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3)], axis=0)
