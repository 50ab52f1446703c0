"""Periodic pairs. Faces are matched by position: with one or two cells across, vertices would not do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.coarse import CoarseMesh, orient
from rheodg.runtime.mesh.connectivity import (
    corners,
    face_nodes,
    handedness,
    orientations,
    position,
    used_names,
)

TOLERANCE = 1e-3  # of the face's shortest edge


def join_periodic(mesh: CoarseMesh, pairs: Sequence[tuple[str, str]]) -> CoarseMesh:
    """Makes the faces of each pair of boundaries interior faces."""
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
    dim = mesh.dim
    refusal = f"The boundaries {first!r} and {second!r} cannot be a periodic pair: "
    here, there = (np.argwhere(mesh.boundary == mesh.boundary_names.index(name)) for name in (first, second))
    if len(here) != len(there):
        raise InputError(
            f"{refusal}they have {len(here)} and {len(there)} faces. Mesh one as a copy of the other."
        )
    mine, theirs = face_nodes(mesh.nodes, *here.T), face_nodes(mesh.nodes, *there.T)
    points = tuple(range(1, dim))
    centres, their_centres = mine.mean(axis=points), theirs.mean(axis=points)
    partner = KDTree(their_centres - their_centres.mean(axis=0)).query(centres - centres.mean(axis=0))[1]
    copies, shift = theirs[partner], np.median(their_centres[partner] - centres, axis=0)

    code, gap = _best_orientation(mine + shift, copies)
    edges = [np.linalg.norm(np.diff(corners(mine, dim - 1), axis=axis), axis=-1) for axis in points]
    size = np.min([edge.min(axis=points) for edge in edges], axis=0)
    normals, their_normals = _normals(mine, here[:, 1]), _normals(theirs, there[:, 1])
    facing = (normals * their_normals[partner]).sum(axis=1) < 0
    if (gap > TOLERANCE * size).any() or not facing.all() or len(np.unique(partner)) < len(partner):
        angle = _angle(normals.sum(axis=0), -their_normals.sum(axis=0))
        if angle > 0.1:
            raise InputError(
                f"{refusal}one is rotated by {angle:.3g} degrees against the other, and only translated "
                "pairs are supported. Mesh the full circle, or give both a boundary condition."
            )
        worst = np.argmax(gap / size)
        raise InputError(
            f"{refusal}no translation takes one to the other. The face at {position(mine[worst])} misses "
            f"its copy by {gap[worst] / size[worst]:.2g} of its size, and {TOLERANCE:g} is allowed. "
            "Mesh one as a translated, not rotated, copy of the other."
        )

    back, _ = _best_orientation(copies, mine + shift)
    neighbour, neighbour_face = mesh.neighbour.copy(), mesh.neighbour_face.copy()
    orientation, boundary = mesh.orientation.copy(), mesh.boundary.copy()
    for side, other, turn in ((here, there[partner], code), (there[partner], here, back)):
        at = tuple(side.T)
        neighbour[at], neighbour_face[at], orientation[at], boundary[at] = *other.T, turn, -1
    nodes = mesh.nodes if (gap <= 1e-12 * size).all() else _snap(mesh.nodes, copies, mine + shift, size.min())
    boundary, names = used_names(boundary, mesh.boundary_names)
    return replace(
        mesh,
        nodes=nodes,
        neighbour=neighbour,
        neighbour_face=neighbour_face,
        orientation=orientation,
        boundary=boundary,
        boundary_names=names,
    )


def _best_orientation(mine: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each face, the orientation that lays their points on mine, and the largest distance left."""
    dim = mine.shape[-1]
    mine, theirs = np.moveaxis(mine, -1, 0), np.moveaxis(theirs, -1, 0)
    gaps = [np.linalg.norm(orient(theirs, code, dim) - mine, axis=0) for code in orientations(dim)]
    largest = np.reshape(gaps, (len(gaps), mine.shape[1], -1)).max(axis=2)
    return largest.argmin(axis=0), largest.min(axis=0)


def _normals(faces: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Outward normals, as long as the straight-sided faces are large."""
    if faces.shape[-1] == 2:
        spanned = (faces[:, -1] - faces[:, 0])[:, ::-1] * [1, -1]
    else:
        spanned = np.cross(faces[:, -1, -1] - faces[:, 0, 0], faces[:, 0, -1] - faces[:, -1, 0]) / 2
    return spanned * handedness(number)[:, None]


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
