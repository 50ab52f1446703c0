"""A quadrature rule on a rank's boundary faces."""

import numpy as np

from rheodg.runtime.mesh.geometry import Geometry


class Quadrature:
    """Positions and normals are [face, coordinate, point...], and weights [face, point...].

    On a body of revolution the weights are those of whole rings, and with swirl the normals end in a zero.
    """

    def __init__(self, geometry: Geometry, points: int) -> None:
        self.points, (reference, weights) = points, geometry.cell.face.rule(points)
        self.positions, areas = geometry.on_boundary(reference)
        element = np.linalg.norm(areas, axis=1)
        self.normals = areas / element[:, None]
        self.weights = element * weights
        self.on_axis = np.zeros(len(element), bool)
        if geometry.revolution:
            radii = geometry.face_radii(self.positions)
            self.weights, self.on_axis = 2 * np.pi * radii * self.weights, ~radii.any(axis=1)
            self.normals = np.pad(self.normals, ((0, 0), (0, geometry.components - 2), (0, 0)))

    def by_face(self, values: np.ndarray) -> np.ndarray:
        """The integrals of values [boundary face, point...]."""
        return (values * self.weights).sum(axis=tuple(range(1, values.ndim)))

    def fluxes(self, vectors: np.ndarray) -> np.ndarray:
        return self.by_face((vectors * self.normals).sum(axis=1))
