"""Periodic pairs. Faces are matched by position: with one or two cells across, vertices would not do."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import link
from rheodg.runtime.mesh.motions import Motion
from rheodg.runtime.mesh.sides import TOLERANCE, Side

log = logging.getLogger("rheodg")

AS_DECLARED = 5e-3  # how far a rotation's entries may be from the file's

Declared = Mapping[tuple[str, str], np.ndarray | None]  # a file's pairs, each with its rotation if it says


def join_periodic(
    mesh: CoarseMesh, pairs: Sequence[tuple[str, str]], declared: Declared | None = None
) -> CoarseMesh:
    """Makes the faces of each pair of boundaries interior faces. Simplices: before `order_vertices`."""
    names = [name for pair in pairs for name in pair]
    for name in names:
        if name not in mesh.boundary_names:
            known = ", ".join(map(repr, mesh.boundary_names))
            raise InputError(f"The periodic boundary {name!r} is not in the mesh, which has {known}.")
        if names.count(name) > 1:
            raise InputError(f"The boundary {name!r} stands twice in the periodic pairs. Name it once.")
    sides = np.full(mesh.boundary.shape, -1)
    for number, name in enumerate(names):
        sides[mesh.boundary == mesh.boundary_names.index(name)] = number
    for first, second in pairs:
        mesh = _join(mesh, first, second, declared or {})
    return replace(mesh, periodic_side=sides) if pairs else mesh


def find_motion(mesh: CoarseMesh, first: str, second: str, declared: Declared) -> tuple[Motion | None, bool]:
    """What lays the first's vertices on the second's, and whether that is in doubt. Faces may yet differ."""
    mine, theirs = Side.named(mesh, first), Side.named(mesh, second)
    if len(mine.at) != len(theirs.at):
        return None, False
    if mine.moved(translation := mine.translation(theirs)).match(theirs).fits:
        return translation, False
    motions, back = mine.motions(theirs), declared.get((second, first))
    if (matrix := declared.get((first, second)) if back is None else back.T) is not None:
        return next(
            (each for each in motions if np.abs(each.matrix - matrix).max() < AS_DECLARED), None
        ), False
    plainest = next(motions, None)
    if plainest is None or abs(plainest.advance) <= mine.tolerance:
        return plainest, False
    screws = (each for each in (plainest, *motions) if mine.moved(each).match(theirs).fits)
    found = list(islice(screws, 2))
    if not found or mine.is_twisted_in_its_outline(theirs, found[0]):
        return None, False
    return found[0], len(found) > 1


def _join(mesh: CoarseMesh, first: str, second: str, declared: Declared) -> CoarseMesh:
    mine, theirs = Side.named(mesh, first), Side.named(mesh, second)
    motion, is_in_doubt = find_motion(mesh, first, second, declared)
    if not (motion and (match := mine.moved(motion).match(theirs)).fits):
        cause = _why_not(mine, theirs, motion)
        raise InputError(f"The boundaries {first!r} and {second!r} cannot be a periodic pair: {cause}")
    if is_in_doubt:
        log.warning(
            f"Several screw motions take {first!r} to {second!r}. They are joined by the least, with "
            f"{motion}. For another, declare it in the mesh file, as by Gmsh's setPeriodic."
        )

    is_rotated = motion.degrees > 0
    if (match.miss > 1e-12).any():
        points, copies = (each.reshape(-1, mesh.dim) for each in (mine.faces.nodes, theirs.faces.nodes))
        size = mine.faces.shortest_edge.min()
        if is_rotated:  # a point of both sides is its own copy
            is_shared = scipy.spatial.KDTree(copies).query(points)[0] <= 1e-6 * size
            is_shared &= np.linalg.norm(motion(points) - points, axis=1) <= mine.tolerance
            points = np.where(is_shared[:, None], motion.onto_axis(points), points)
        mesh = replace(mesh, nodes=_snap(mesh.nodes, copies, motion(points), size))
    return link(mesh, mine.at, theirs.at[match.partner], motion.matrix if is_rotated else None)


def _why_not(mine: Side, theirs: Side, motion: Motion | None) -> str:
    if len(mine.at) != len(theirs.at):
        return f"they have {len(mine.at)} and {len(theirs.at)} faces. Mesh one as a copy of the other."
    dim = mine.normals.shape[1]
    if motion is None:
        mirrored = mine.moved(Motion(np.diag([-1.0, 1, 1][:dim]), np.zeros(dim)))
        if any(mirrored.moved(each).match(theirs).fits for each in islice(mirrored.motions(theirs), 8)):
            return (
                "one is meshed as a mirror image of the other. Mesh it as a translated or rotated copy, or "
                'give planes of symmetry type = "symmetry".'
            )
    is_rotated = bool(motion and motion.degrees > 0.1)
    normals = [side.normals.sum(axis=0) for side in (mine, theirs)]
    if not is_rotated and -normals[0] @ normals[1] < 0.9999 * np.prod(np.linalg.norm(normals, axis=1)):
        return (
            f"no rotation takes each vertex of one to a vertex of the other, within {TOLERANCE:g} of a "
            "face's size. Mesh one as a copy of the other, as by Gmsh's setPeriodic."
        )
    miss = mine.moved(motion if motion and is_rotated else mine.translation(theirs)).match(theirs).miss
    worst = (
        f"The face at {position(mine.faces.nodes[miss.argmax()])} misses its copy by {miss.max():.2g} of its "
        f"size, and {TOLERANCE:g} is allowed. Mesh one as a copy of the other"
    )
    if is_rotated:
        return (
            f"{motion} takes the vertices of one to the other's, but not the faces. {worst}; or if the "
            "file has quadrilaterals there, set mesh.split = true."
        )
    return f"no translation takes one to the other. {worst}, as by Gmsh's setPeriodic."


def _snap(nodes: np.ndarray, old: np.ndarray, new: np.ndarray, size: float) -> np.ndarray:
    """Moves each old point, in every cell that has it, to the nearest new one, so that no flux leaks."""
    points = nodes.reshape(-1, nodes.shape[-1]).copy()
    moved = np.isfinite(scipy.spatial.KDTree(old).query(points, distance_upper_bound=1e-6 * size)[0])
    points[moved] = new[scipy.spatial.KDTree(new).query(points[moved])[1]]
    return points.reshape(nodes.shape)
