"""The unrefined mesh. On several ranks, each holds a `Part` of it.

Its cells are all `Cube`s or all `Simplex`es. An array of points on a cube's face has the remaining reference
axes in ascending order, and det J is positive.

The vertices of simplices are so ordered that both cells list those of a common face alike, across periodic
pairs too. So every orientation is 0, and det J has either sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rheodg.codegen.cells.cell import lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube

STRAIGHT = 1e-9  # of a cell's thickness: nodes that stray less from its straight shape do so by round-off
WORTH_OWN_KERNELS = 0.3  # the least share of straight cells among curved ones


@dataclass(frozen=True)
class CoarseMesh:
    nodes: np.ndarray  # [cell, point..., coordinate] on the reference cell's lattice
    neighbour: np.ndarray  # [cell, face] the cell across the face, periodic ones too; -1 on the boundary
    neighbour_face: np.ndarray  # [cell, face] its number for that face
    orientation: np.ndarray  # [cell, face] see `orient`
    boundary: np.ndarray  # [cell, face] index into boundary_names; -1 on interior faces
    boundary_names: tuple[str, ...]
    # Only meshes of boxes have these two. Their cells' reference axes are x, y and z.
    box: np.ndarray | None = None  # [cell] which box holds the cell
    lattice: np.ndarray | None = None  # [cell, axis] its integer position in that box
    # [cell, face] 2 n and 2 n + 1 on the two sides of the periodic pair n; -1 elsewhere
    periodic_side: np.ndarray | None = None

    @property
    def dim(self) -> int:
        return int(self.nodes.shape[-1])

    @property
    def cells(self) -> int:
        return len(self.nodes)

    @property
    def degree(self) -> int:
        return lattice_degree(self.cell, self.nodes.shape[1])

    @property
    def is_simplicial(self) -> bool:
        return self.nodes.ndim == 3

    @property
    def cell(self) -> Cube | Simplex:
        return Simplex(self.dim) if self.is_simplicial else Cube(self.dim)

    def rows(self, cells: np.ndarray) -> np.ndarray:
        """Where the arrays hold these cells."""
        return cells

    @cached_property
    def near_curved(self) -> np.ndarray:
        """[simplex]: whether it takes the kernels for curved cells, as the neighbours of those must too."""
        cell, nodes = self.cell, self.nodes.swapaxes(1, 2)
        corners = cell.evaluate(nodes, self.degree, cell.lattice(1), nodes="equispaced")
        bulge = np.abs(nodes - cell.evaluate(corners, 1, cell.lattice(self.degree))).max(axis=(1, 2))
        edges = corners[..., 1:] - corners[..., :1]
        thickness = np.abs(np.linalg.det(edges)) / np.abs(edges).max(axis=(1, 2)) ** (self.dim - 1)
        is_curved = np.append((bulge > STRAIGHT * thickness) & (self.degree > 1), False)
        near = is_curved[:-1] | is_curved[self.neighbour].any(axis=1)
        return near | (near.mean() > 1 - WORTH_OWN_KERNELS)


def orient(points: np.ndarray, orientation: int, dim: int) -> np.ndarray:
    """Turns the neighbour's face points, held in the last dim - 1 axes, into this cell's order."""
    if orientation & 4:
        points = points.swapaxes(-1, -2)
    flipped = [1 - dim + axis for axis in range(dim - 1) if orientation >> axis & 1]
    return np.flip(points, tuple(flipped))
