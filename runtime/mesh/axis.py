"""The axis y = 0 of a body of revolution, and the meshes that can be its section."""

import numpy as np

from rheodg.runtime.errors import InputError, shown_point
from rheodg.runtime.mesh.coarse import CoarseMesh

ROUND_OFF = 1e-7  # of the largest radius, as in a file of single precision


def check_side(points: np.ndarray, tolerance: float) -> None:
    """Of points [point, coordinate]."""
    if len(points) and (lowest := points[points[:, 1].argmin()])[1] < -tolerance:
        raise InputError(
            f"mesh.axisymmetric: the mesh reaches across the axis y = 0, to {shown_point(lowest)}; "
            "x is the axis and y the radius, so mesh only the half with y >= 0"
        )


def face_radii(mesh: CoarseMesh) -> np.ndarray:
    """[cell, face, node]"""
    return mesh.nodes[..., 1].reshape(mesh.cells, -1)[:, mesh.cell.face_nodes(mesh.degree)]


def tolerance_of(mesh: CoarseMesh) -> float:
    return ROUND_OFF * float(np.abs(mesh.nodes[..., 1]).max())


def check_section(mesh: CoarseMesh) -> None:
    check_side(mesh.nodes.reshape(-1, 2), tolerance := tolerance_of(mesh))
    radii, is_interior = face_radii(mesh).mean(axis=2), mesh.neighbour >= 0
    across = radii[mesh.neighbour[is_interior], mesh.neighbour_face[is_interior]]
    if (np.abs(radii[is_interior] - across) > 100 * tolerance).any():
        raise InputError(
            "mesh.periodic: joins faces at different radii y; with mesh.axisymmetric only x can be periodic"
        )


def names_on_axis(mesh: CoarseMesh) -> set[str]:
    """Of the boundaries that have no face off it."""
    off_axis = mesh.boundary[face_radii(mesh).max(axis=2) > tolerance_of(mesh)]
    return {name for number, name in enumerate(mesh.boundary_names) if number not in off_axis}
