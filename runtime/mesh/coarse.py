"""The unrefined mesh, which every rank holds whole.

The reference cell is [0, 1]^dim. Face `2 * axis + side` lies at reference coordinate `axis` = `side`.
An array of points on a face has the remaining reference axes in ascending order.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class CoarseMesh:
    nodes: np.ndarray  # [cell, i, j(, k), coordinate] at equispaced reference points; det J > 0
    neighbour: np.ndarray  # [cell, face] the cell across the face, periodic ones too; -1 on the boundary
    neighbour_face: np.ndarray  # [cell, face] its number for that face
    orientation: np.ndarray  # [cell, face] see `orient`
    boundary: np.ndarray  # [cell, face] index into boundary_names; -1 on interior faces
    boundary_names: tuple[str, ...]
    # Only meshes of boxes have these two. Their cells' reference axes are x, y and z.
    box: np.ndarray | None = None  # [cell] which box holds the cell
    lattice: np.ndarray | None = None  # [cell, axis] its integer position in that box

    @property
    def dim(self) -> int:
        return int(self.nodes.shape[-1])

    @property
    def cells(self) -> int:
        return len(self.nodes)

    @property
    def degree(self) -> int:
        return int(self.nodes.shape[1]) - 1


def orient(points: np.ndarray, orientation: int, dim: int) -> np.ndarray:
    """Turns the neighbour's face points, held in the last dim - 1 axes, into this cell's order."""
    if orientation & 4:
        points = points.swapaxes(-1, -2)
    flipped = [1 - dim + axis for axis in range(dim - 1) if orientation >> axis & 1]
    return np.flip(points, tuple(flipped))
