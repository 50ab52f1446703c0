"""Finds where the quadrilaterals of a rotated pair were cut unlike, and how to rank their vertices."""

from collections.abc import Sequence

import numpy as np
import scipy

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.periodic import Declared, find_motion
from rheodg.runtime.mesh.sides import Side


def originals_for_cutting(
    points: np.ndarray,
    mesh: CoarseMesh,
    spans: np.ndarray,
    pairs: Sequence[tuple[str, str]],
    declared: Declared,
) -> np.ndarray | None:
    """[point]: the point of which each is a rotated copy, or itself. None if no other cut would help."""
    if not mesh.is_simplicial or not {name for pair in pairs for name in pair} <= set(mesh.boundary_names):
        return None
    originals, is_needed, points = np.arange(len(points)), False, points[:, : mesh.dim]
    for pair in pairs:
        motion = find_motion(mesh, *pair, declared)[0]
        if motion and motion.degrees > 0:
            mine, theirs = sides = [Side.named(mesh, name) for name in pair]
            is_needed |= not mine.moved(motion).match(theirs).fits
            own, copies = (np.unique(spans[*side.at.T, : mesh.dim]) for side in sides)
            originals[copies] = own[scipy.spatial.KDTree(motion(points[own])).query(points[copies])[1]]
    return originals[originals] if is_needed else None
