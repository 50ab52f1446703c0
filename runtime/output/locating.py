"""Finds the cells that hold given points."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from rheodg.codegen import tables
from rheodg.runtime.mesh.geometry import Geometry, cofactors

# Distances as shares of a cell's diagonal.
ROUND_OFF = 1e-9
CURVED_GAP = 1e-2  # a point of a curved boundary may lie this far outside the cells that approximate it
BULGE = 0.25  # of a curved cell beyond its nodes
NEWTON_STEPS = 30


@dataclass(frozen=True)
class Hits:
    """This rank's pairs of a point and a cell. A point on a face is in the cells on both sides."""

    points: np.ndarray
    slots: np.ndarray
    reference: np.ndarray  # [hit, axis]
    inverse_jacobians: np.ndarray  # [hit, axis, coordinate]


def basis_at(nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """[point, value and then each reference derivative, function] of a tensor-product Lagrange basis."""
    count, dim = reference.shape
    products = np.ones((count, 1 + dim, 1))
    for axis, x in enumerate(reference.T):
        factors = np.repeat(tables.values(nodes, x)[:, None], 1 + dim, axis=1)
        factors[:, 1 + axis] = tables.slopes(nodes, x)
        products = (products[..., None] * factors[:, :, None]).reshape(
            count, 1 + dim, len(nodes) ** (axis + 1)
        )
    return products


def locate(geometry: Geometry, points: np.ndarray) -> Hits:
    """For points [point, coordinate] that are the same on all ranks. Collective."""
    mesh = geometry.mesh
    nodes = mesh.nodes[mesh.filled].reshape(len(mesh.filled), mesh.dim, (mesh.degree + 1) ** mesh.dim)
    lower, upper = nodes.min(axis=2), nodes.max(axis=2)
    sizes = np.linalg.norm(upper - lower, axis=1)
    gap = ROUND_OFF if mesh.is_cartesian else CURVED_GAP
    margin = (gap * sizes)[:, None] + BULGE * (mesh.degree > 1) * (upper - lower)
    found, cells = _in_boxes(points, lower - margin, upper + margin)

    reference, inverse, distance = _invert(nodes[cells], mesh.degree, points[found])
    distance[~(distance <= gap * sizes[cells])] = np.inf
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, found, distance)
    mesh.comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MIN)
    kept = np.isfinite(distance) & (distance <= nearest[found] + ROUND_OFF * sizes[cells])
    return Hits(found[kept], mesh.filled[cells[kept]], reference[kept], inverse[kept])


def _in_boxes(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and a box around it."""
    from scipy.spatial import KDTree  # slow to import, and most runs have no probe

    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    near = KDTree(points[finite]).query_ball_point(
        (lower + upper) / 2, (upper - lower).max(axis=1) / 2, np.inf
    )
    boxes = np.repeat(np.arange(len(near)), [len(members) for members in near])
    found = finite[[member for members in near for member in members]]
    inside = ((lower[boxes] <= points[found]) & (points[found] <= upper[boxes])).all(axis=1)
    return found[inside], boxes[inside]


def _invert(nodes: np.ndarray, degree: int, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method, kept inside each cell: reference points, inverse Jacobians, and the distances left."""
    dim, basis = targets.shape[1], tables.nodes("lobatto", degree + 1)
    offsets = nodes - targets[:, :, None]
    nearest = np.unravel_index((offsets**2).sum(axis=1).argmin(axis=1), (degree + 1,) * dim)
    reference = np.clip(basis[np.transpose(nearest)], 0.1, 0.9)  # a corner's Jacobian may be singular
    inverse, distance = np.empty((len(nodes), dim, dim)), np.empty(len(nodes))
    moving = np.arange(len(nodes))
    for _ in range(NEWTON_STEPS):
        jet = basis_at(basis, reference[moving]) @ offsets[moving].swapaxes(1, 2)
        scaled, determinant = cofactors(jet[:, 1:])
        inverse[moving] = scaled / np.where(determinant, determinant, np.inf)[:, None, None]
        distance[moving] = np.linalg.norm(jet[:, 0], axis=1)
        moved = np.clip(reference[moving] - np.einsum("haj,hj->ha", inverse[moving], jet[:, 0]), 0, 1)
        goes_on = np.abs(moved - reference[moving]).max(axis=1) > 1e-13
        reference[moving], moving = moved, moving[goes_on]
        if not len(moving):
            break
    return reference, inverse, distance
