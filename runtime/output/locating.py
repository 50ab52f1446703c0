"""Finds the cells that hold given points."""

from dataclasses import dataclass
from math import prod

import numpy as np
from mpi4py import MPI

from rheodg.runtime.mesh.geometry import Geometry, cofactors
from rheodg.runtime.mesh.nearby import pairs_within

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


def locate(geometry: Geometry, points: np.ndarray) -> Hits:
    """For points [point, coordinate] that are the same on all ranks. Collective."""
    mesh = geometry.mesh
    nodes = mesh.nodes[mesh.filled].reshape(len(mesh.filled), mesh.dim, prod(mesh.nodes.shape[2:]))
    lower, upper = nodes.min(axis=2), nodes.max(axis=2)
    sizes = np.linalg.norm(upper - lower, axis=1)
    gap = ROUND_OFF if mesh.is_cartesian else CURVED_GAP
    margin = (gap * sizes)[:, None] + BULGE * (mesh.degree > 1) * (upper - lower)
    found, cells = _in_boxes(points, lower - margin, upper + margin)

    reference, inverse, distance = _invert(geometry, nodes[cells], points[found])
    distance[~(distance <= gap * sizes[cells])] = np.inf
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, found, distance)
    mesh.comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MIN)
    kept = np.isfinite(distance) & (distance <= nearest[found] + ROUND_OFF * sizes[cells])
    return Hits(found[kept], mesh.filled[cells[kept]], reference[kept], inverse[kept])


def _in_boxes(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and a box around it."""
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    boxes, found = pairs_within(
        points[finite], (lower + upper) / 2, np.linalg.norm(upper - lower, axis=1) / 2
    )
    found = finite[found]
    inside = ((lower[boxes] <= points[found]) & (points[found] <= upper[boxes])).all(axis=1)
    return found[inside], boxes[inside]


def _invert(
    geometry: Geometry, nodes: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method, kept inside each cell: reference points, inverse Jacobians, and the distances left."""
    dim, cell, degree = geometry.dim, geometry.cell, geometry.mesh.degree
    offsets = nodes - targets[:, :, None]
    nearest = cell.scattered(cell.lattice(degree))[(offsets**2).sum(axis=1).argmin(axis=1)]
    reference = 0.8 * nearest + 0.2 * cell.scattered(cell.centre)  # a corner's Jacobian may be singular
    inverse, distance = np.empty((len(nodes), dim, dim)), np.empty(len(nodes))
    moving = np.arange(len(nodes))
    for _ in range(NEWTON_STEPS):
        jet = cell.basis_at(degree, reference[moving], geometry.nodes) @ offsets[moving].swapaxes(1, 2)
        scaled, determinant = cofactors(jet[:, 1:])
        inverse[moving] = scaled / np.where(determinant, determinant, np.inf)[:, None, None]
        distance[moving] = np.linalg.norm(jet[:, 0], axis=1)
        moved = cell.clip(reference[moving] - np.einsum("haj,hj->ha", inverse[moving], jet[:, 0]))
        goes_on = np.abs(moved - reference[moving]).max(axis=1) > 1e-13
        reference[moving], moving = moved, moving[goes_on]
        if not len(moving):
            break
    return reference, inverse, distance
