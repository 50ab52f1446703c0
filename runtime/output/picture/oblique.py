"""A slice through a domain that lies along no axis, such as a bent and branched vessel."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rheodg.runtime.output.snapshot import Snapshot, signed_volumes

_SAMPLES = 40_000
_FITS = 40


@dataclass(frozen=True)
class ObliquePlane:
    axes: np.ndarray  # [right, up, across; coordinate], orthonormal and right-handed
    centre: np.ndarray


def oblique_plane(pieces: Iterable[Snapshot]) -> ObliquePlane | None:
    """None if the domain is aligned: it fills half its bounding box, or a middle plane of that mirrors it."""
    cloud, volume = _cloud(pieces)
    low, high = cloud.min(axis=0), cloud.max(axis=0)
    fills_box = volume > 0.5 * np.prod(high - low)
    slant = np.abs(np.corrcoef(cloud.T) - np.eye(3)).max(axis=1)
    off_middle = np.abs(cloud.mean(axis=0) - (low + high) / 2) / cloud.std(axis=0)
    is_mirrored = ((slant < 0.04) & (off_middle < 0.1)).any()
    return None if fills_box or is_mirrored else _widest_cut(cloud)


def _cloud(pieces: Iterable[Snapshot]) -> tuple[np.ndarray, float]:
    """Nodes [point, coordinate] spread evenly over the domain, however it is meshed; and its volume."""
    random = np.random.default_rng(0)
    volumes = [np.abs(signed_volumes(piece)) for piece in pieces]
    total = sum(part.sum() for part in volumes)
    clouds = []
    for piece, part in zip(pieces, volumes):
        cells = random.choice(len(part), round(_SAMPLES * part.sum() / total), p=part / part.sum())
        node = (random.integers(size, size=len(cells)) for size in piece.points.shape[2:])
        clouds.append(piece.points[cells, :, *node])
    return np.concatenate(clouds), total


def _widest_cut(cloud: np.ndarray) -> ObliquePlane:
    """Fit a plane, and then again to the points near it. That draws it into the branches that it can hold."""
    spread = np.sqrt(np.linalg.eigvalsh(np.cov(cloud.T))[0])
    weights = np.ones(len(cloud))
    for reach in np.geomspace(1, 0.4, _FITS) * spread:
        centre = weights @ cloud / weights.sum()
        across, _, right = np.linalg.eigh(np.cov(cloud.T, aweights=weights))[1].T
        weights = np.exp(-0.5 * ((cloud - centre) @ across / reach) ** 2)
    right, across = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in (right, across))
    return ObliquePlane(np.array([right, np.cross(across, right), across]), centre)
