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


def oblique_plane(pieces: Iterable[Snapshot], low: np.ndarray, high: np.ndarray) -> ObliquePlane | None:
    """None if the domain is aligned: it fills half its bounding box, or a middle plane of that mirrors it."""
    volumes = [np.abs(signed_volumes(piece)) for piece in pieces]
    if sum(part.sum() for part in volumes) > 0.5 * np.prod(high - low):
        return None
    cloud = _cloud(pieces, volumes)
    slant = np.abs(np.corrcoef(cloud.T) - np.eye(3)).max(axis=1)
    off_middle = np.abs(cloud.mean(axis=0) - (low + high) / 2) / cloud.std(axis=0)
    is_mirrored = ((slant < 0.04) & (off_middle < 0.1)).any()
    return None if is_mirrored else _widest_cut(cloud[::4])


def _cloud(pieces: Iterable[Snapshot], volumes: list[np.ndarray]) -> np.ndarray:
    """Nodes [point, coordinate] spread evenly over the domain, however it is meshed."""
    random = np.random.default_rng(0)
    total = sum(part.sum() for part in volumes)
    clouds = []
    for piece, part in zip(pieces, volumes):
        cells = random.choice(len(part), round(_SAMPLES * part.sum() / total), p=part / part.sum())
        node = (random.integers(size, size=len(cells)) for size in piece.points.shape[2:])
        clouds.append(piece.points[cells, :, *node])
    return np.concatenate(clouds)


def _widest_cut(cloud: np.ndarray) -> ObliquePlane:
    """Fit a plane, and then again to the points near it. That draws it into the branches that it can hold."""
    spread = np.sqrt(np.linalg.eigvalsh(np.cov(cloud.T))[0])
    weights, cloud = np.ones(len(cloud)), cloud.T.copy()
    for reach in np.geomspace(1, 0.4, _FITS) * spread:
        centre = cloud @ weights / weights.sum()
        offsets = cloud - centre[:, None]
        across, _, right = np.linalg.eigh(offsets * weights @ offsets.T)[1].T
        weights = np.exp(-0.5 * (across @ offsets / reach) ** 2)
    right, across = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in (right, across))
    return ObliquePlane(np.array([right, np.cross(across, right), across]), centre)
