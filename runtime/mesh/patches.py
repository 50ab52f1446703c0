"""Some cells or faces as polynomial maps, alike for cubes and simplices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np

from rheodg.codegen.cells.cell import Points
from rheodg.codegen.cells.simplex import Simplex
from rheodg.codegen.cells.tensor import Cube
from rheodg.runtime.mesh.lagrange import determinant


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
        return next(p for p in count(1) if self.cell.shape(p)[0] >= self.nodes.shape[1])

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
        return self.at(self.cell.centre)[:, 0]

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

    def at(self, points: Points, along: int | None = None) -> np.ndarray:
        """Positions [patch, point, coordinate], or their derivatives along a reference axis."""
        values = self.cell.evaluate(np.moveaxis(self.nodes, -1, 0), self.degree, points, along, "equispaced")
        return np.moveaxis(values.reshape(*values.shape[:2], len(self.cell.scattered(points))), 0, -1)

    def tangents(self, points: Points) -> list[np.ndarray]:
        return [self.at(points, along) for along in range(self.cell.dim)]

    def signs(self) -> np.ndarray:
        """Of det J in each cell."""
        return np.sign(determinant(self.tangents(self.cell.centre))[:, 0])

    def blocks(self, points: Points) -> Iterator["Patches"]:
        """Runs short enough that their values at the points stay in the cache."""
        length = max(1, 2**15 // max(len(self.cell.scattered(points)), self.points.shape[1]))
        return (self[start : start + length] for start in range(0, len(self.nodes), length))


def corner_places(cell: Cube | Simplex, degree: int) -> np.ndarray:
    """Where the corners stand among the points of the lattice."""
    points = cell.scattered(cell.lattice(degree))
    return np.flatnonzero((abs(points - np.rint(points)) < 1e-9).all(axis=1))
