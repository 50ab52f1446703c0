"""Which points lie near which."""

import numpy as np
import scipy

_MOST_CANDIDATES = 1 << 20  # to test these takes less time than to import scipy's tree
_SLANT = np.array([0.8, 0.52, 0.3])  # no plane of a regular mesh lies across it


def pairs_within(points: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a point within its radius, for all such pairs, in ascending order."""
    slant = _SLANT[: points.shape[1]] / np.linalg.norm(_SLANT[: points.shape[1]])
    order = np.argsort(heights := points @ slant)
    reach = radii + 1e-12 * np.abs(centres).max(initial=0)  # the heights are rounded
    first, last = (np.searchsorted(heights[order], centres @ slant + side * reach) for side in (-1, 1))
    counts = last - first
    if counts.sum() > _MOST_CANDIDATES:
        near = scipy.spatial.KDTree(points).query_ball_point(centres, radii)
        return np.repeat(np.arange(len(near)), [len(some) for some in near]), np.concatenate(near).astype(int)
    centre = np.repeat(np.arange(len(centres)), counts)
    point = order[np.arange(len(centre)) + (last - np.cumsum(counts))[centre]]
    is_near = sum((a[centre] - b[point]) ** 2 for a, b in zip(centres.T, points.T)) <= radii[centre] ** 2
    return np.divmod(np.sort((centre * len(points) + point)[is_near]), max(len(points), 1))
