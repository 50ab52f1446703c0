"""Periodic pairs. Faces are matched by position: with one or two cells across, vertices would not do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import best_orientation, link, normals
from rheodg.runtime.mesh.patches import Patches

TOLERANCE = 1e-3  # of the face's shortest edge


def join_periodic(mesh: CoarseMesh, pairs: Sequence[tuple[str, str]]) -> CoarseMesh:
    """Makes the faces of each pair of boundaries interior faces. Simplices: before `order_vertices`."""
    names = [name for pair in pairs for name in pair]
    for name in names:
        if name not in mesh.boundary_names:
            known = ", ".join(map(repr, mesh.boundary_names))
            raise InputError(f"The periodic boundary {name!r} is not in the mesh, which has {known}.")
        if names.count(name) > 1:
            raise InputError(f"The boundary {name!r} stands twice in the periodic pairs. Name it once.")
    for first, second in pairs:
        mesh = _join(mesh, first, second)
    return mesh


def _join(mesh: CoarseMesh, first: str, second: str) -> CoarseMesh:
    refusal = f"The boundaries {first!r} and {second!r} cannot be a periodic pair: "
    here, there = (np.argwhere(mesh.boundary == mesh.boundary_names.index(name)) for name in (first, second))
    if len(here) != len(there):
        raise InputError(
            f"{refusal}they have {len(here)} and {len(there)} faces. Mesh one as a copy of the other."
        )
    mine, theirs = (Patches.of_cells(mesh.nodes).faces(*side.T) for side in (here, there))
    points = tuple(range(1, mine.nodes.ndim - 1))
    centres, their_centres = mine.nodes.mean(axis=points), theirs.nodes.mean(axis=points)
    partner = KDTree(their_centres - their_centres.mean(axis=0)).query(centres - centres.mean(axis=0))[1]
    copies, shift = theirs[partner], np.median(their_centres[partner] - centres, axis=0)

    gap, size = best_orientation(mine.moved(shift), copies)[1], mine.shortest_edge
    outward, their_outward = normals(mesh, *here.T), normals(mesh, *there.T)
    facing = (outward * their_outward[partner]).sum(axis=1) < 0
    if (gap > TOLERANCE * size).any() or not facing.all() or len(np.unique(partner)) < len(partner):
        angle = _angle(outward.sum(axis=0), -their_outward.sum(axis=0))
        if angle > 0.1:
            raise InputError(
                f"{refusal}one is rotated by {angle:.3g} degrees against the other, and only translated "
                "pairs are supported. Mesh the full circle, or give both a boundary condition."
            )
        worst = np.argmax(gap / size)
        raise InputError(
            f"{refusal}no translation takes one to the other. The face at {position(mine.nodes[worst])} "
            f"misses its copy by {gap[worst] / size[worst]:.2g} of its size, and {TOLERANCE:g} is allowed. "
            "Mesh one as a translated, not rotated, copy of the other."
        )

    if (gap > 1e-12 * size).any():
        mesh = replace(mesh, nodes=_snap(mesh.nodes, copies.nodes, mine.nodes + shift, size.min()))
    return link(mesh, here, there[partner])


def _angle(a: np.ndarray, b: np.ndarray) -> float:
    lengths = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.degrees(np.arccos(np.clip(a @ b / lengths, -1, 1)))) if lengths else 0.0


def _snap(nodes: np.ndarray, old: np.ndarray, new: np.ndarray, size: float) -> np.ndarray:
    """Moves each old point, in every cell that has it, to the nearest new one, so that no flux leaks."""
    dim = nodes.shape[-1]
    points, old, new = nodes.reshape(-1, dim).copy(), old.reshape(-1, dim), new.reshape(-1, dim)
    moved = np.isfinite(KDTree(old).query(points, distance_upper_bound=1e-6 * size)[0])
    points[moved] = new[KDTree(new).query(points[moved])[1]]
    return points.reshape(nodes.shape)
