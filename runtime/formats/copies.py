"""Which points of two periodic sides are copies of each other, where a file only pairs their faces."""

import numpy as np
import scipy


def periodic_points(
    points: np.ndarray, first: list[np.ndarray], second: list[np.ndarray]
) -> list[np.ndarray]:
    """[original or copy, point] of two sides, each given as tables of faces. Empty unless they are alike.

    A rotation is found only if both list their faces in the same order.
    """
    if not sum(map(len, first)) == sum(map(len, second)) > 0:
        return []
    ours, theirs = (np.unique(np.concatenate([faces.ravel() for faces in side])) for side in (first, second))
    centres = np.array(
        [np.vstack([points[faces].mean(axis=1) for faces in side]) for side in (first, second)]
    )
    means = centres.mean(axis=1)
    here, there = centres - means[:, None]
    edges = np.vstack([points[faces[:, 1]] - points[faces[:, 0]] for faces in first])
    reach = 0.05 * np.median(np.linalg.norm(edges, axis=1))
    turns = np.eye(3), _best_turn(here, there, 2 if first[0].shape[1] == 2 else 3)
    # Half a turn may look like a translation, but for the order of the faces.
    in_order = [turn for turn in turns if abs(here @ turn - there).max() <= reach]
    for turn in in_order or turns[:1]:
        gaps, nearest = scipy.spatial.KDTree(points[theirs]).query(
            (points[ours] - means[0]) @ turn + means[1]
        )
        if gaps.max() <= reach:
            return [np.array([ours, theirs[nearest]])]
    return []


def best_rotation(vectors: np.ndarray, images: np.ndarray) -> np.ndarray:
    """By least squares, and never a reflection (Kabsch). Both are [vector, coordinate]."""
    left, _, right = np.linalg.svd(images.T @ vectors)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)


def _best_turn(here: np.ndarray, there: np.ndarray, dim: int) -> np.ndarray:
    turn = np.eye(3)
    turn[:dim, :dim] = best_rotation(here[:, :dim], there[:, :dim]).T
    return turn
