"""Finds where a mesh is too coarse for a flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rheodg.runtime.schemes.flow import Flow

PLACES = 3
NOTABLE = 0.05  # of the worst cell's share
APART = 2  # cell diagonals, within which two cells are one place


def too_coarse(flow: Flow) -> list[list[float]]:
    """The centres of the cells whose velocity owes most to its highest degree, worst first. Collective."""
    grid, cell, filled, degree = flow.grid, flow.grid.cell, flow.grid.mesh.filled, flow.velocity.space.degree
    points, weights = cell.rule(degree + 1)
    u = grid.to_slots(flow.velocity.level(), grid.shape(flow.velocity.space))[filled]
    root = np.sqrt(weights.ravel())
    u = cell.evaluate(u, degree, points).reshape(len(filled), grid.components, len(root)) * root
    lower = np.linalg.qr(cell.basis_at(degree - 1, cell.scattered(points))[:, 0] * root[:, None])[0]
    corners = grid.geometry.positions(filled, cell.lattice(1))
    axes = tuple(range(2, corners.ndim))
    centres, sizes = corners.mean(axis=axes), np.linalg.norm(np.ptp(corners, axis=axes), axis=1)
    # As the square of a gradient, over the cell.
    shares = (
        ((u - u @ lower @ lower.T) ** 2).sum(axis=(1, 2)) * grid.geometry.measures.volumes[filled] / sizes**2
    )

    places: list[list[float]] = []
    least = NOTABLE * grid.largest(shares)
    while len(places) < PLACES:
        mine = [(shares[n], centres[n].tolist(), sizes[n]) for n in np.argsort(shares)[-1:]]
        share, centre, size = max(sum(flow.comm.allgather(mine), []))
        if share <= least:
            break
        places.append(centre)
        shares[np.linalg.norm(centres - centre, axis=1) < APART * size] = 0
    return places
