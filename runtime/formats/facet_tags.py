"""Boundaries from tagged faces that are stored apart from the cells, as FEniCS keeps them."""

from dataclasses import dataclass

import numpy as np
import scipy

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.formats.labels import label_array
from rheodg.runtime.formats.parts import by_label

UNSET = 2**63  # and above: where FEniCS had no value for a face


@dataclass(frozen=True)
class Tags:
    name: str
    faces: list[np.ndarray]  # each [face, vertex]
    values: np.ndarray  # of all those faces in turn
    points: np.ndarray  # which the faces refer to


def named_faces(
    points: np.ndarray, candidates: list[Tags], wanted: str | None, notices: list[str]
) -> list[tuple[str, np.ndarray]]:
    """By the tags `wanted`, or else the likeliest."""
    by_name: dict[str, list[Tags]] = {}
    for tags in candidates:
        by_name.setdefault(tags.name, []).append(tags)
    arrays = {name: np.concatenate([tags.values for tags in same]) for name, same in by_name.items()}
    if wanted is None and len(arrays) == 1:
        wanted = next((name for name, values in arrays.items() if (values == np.rint(values)).all()), None)
    if (chosen := label_array(arrays, wanted, notices)) is None:
        return []
    named = []
    for tags in by_name[chosen]:
        same = _same_points(points, tags)
        parts = np.split(tags.values, np.cumsum([len(faces) for faces in tags.faces])[:-1])
        for faces, values in zip(tags.faces, parts, strict=True):
            is_set = values < UNSET
            named += by_label(same[faces[is_set]], values[is_set].astype(np.int64))
    return named


def _same_points(points: np.ndarray, tags: Tags) -> np.ndarray:
    """The mesh's index for each of the tags' points."""
    used = np.unique(np.concatenate([faces.ravel() for faces in tags.faces]))
    if len(used) and not 0 <= used[0] <= used[-1] < len(tags.points):
        raise InputError(f"a face of {tags.name!r} uses a node that is not defined. Save the mesh again.")
    same = np.arange(len(tags.points))
    if not np.array_equal(points, tags.points):
        gaps, same[used] = scipy.spatial.KDTree(points).query(tags.points[used])
        if gaps.max(initial=0) > 1e-6 * abs(points).max():
            raise InputError(
                f"the tags {tags.name!r} belong to another mesh: this one has no node at "
                f"{position(tags.points[used[gaps.argmax()]])}. Save both again, or move the tags' file away."
            )
    return same
