"""Block-structured meshes of any order, which all entrants share."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree


@dataclass
class Block:
    shape: Callable[..., tuple[np.ndarray, ...]]  # from the block's own coordinates to space
    breaks: list[np.ndarray]  # the ends of the cells along each of those
    sides: list[tuple[str, str]]  # the boundaries at both ends of each, or "" inside the domain


@dataclass
class Mesh:
    points: np.ndarray
    cells: np.ndarray  # the points' numbers [cell, i, j(, k)], right-handed
    boundaries: dict[str, np.ndarray]  # the same of the faces, whose normals point outwards


def graded(cells: float, ratio: float = 1) -> np.ndarray:
    """From 0 to 1. The spacing grows smoothly by `ratio`, however many cells there are."""
    even = np.linspace(0, 1, max(round(cells), 1) + 1)
    return even if ratio == 1 else (ratio**even - 1) / (ratio - 1)


def meshed(blocks: list[Block], order: int) -> Mesh:
    dim = len(blocks[0].breaks)
    positions, cells, boundaries, count = [], [], defaultdict(list), 0
    for block in blocks:
        lines = [
            np.interp(np.arange(order * (len(b) - 1) + 1) / order, range(len(b)), b) for b in block.breaks
        ]
        grid = np.stack(np.broadcast_arrays(*block.shape(*np.meshgrid(*lines, indexing="ij"))), axis=-1)
        numbers = count + np.arange(grid[..., 0].size).reshape(grid.shape[:-1])
        hand = int(
            np.sign(np.linalg.det([grid[tuple(e)] - grid[(0,) * dim] for e in np.eye(dim, dtype=int)]))
        )
        cells.append(_cut(numbers[::hand], order))
        for axis, names in enumerate(block.sides):
            for end, way, name in zip((0, -1), (-1, 1), names):
                if name:
                    boundaries[name].append(
                        _cut(numbers.take(end, axis)[:: hand * way * (-1) ** axis], order)
                    )
        positions.append(grid.reshape(-1, dim))
        count += numbers.size

    points, first = np.concatenate(positions), np.arange(count)
    twins = KDTree(points).query_pairs(1e-10 * np.ptp(points), output_type="ndarray")
    np.minimum.at(first, twins[:, 1], twins[:, 0])
    kept, joined = np.unique(first, return_inverse=True)
    faces = {name: joined[np.concatenate(parts)] for name, parts in boundaries.items()}
    return Mesh(points[kept], joined[np.concatenate(cells)], faces)


def _cut(numbers: np.ndarray, order: int) -> np.ndarray:
    shape = (order + 1,) * numbers.ndim
    windows = np.lib.stride_tricks.sliding_window_view(numbers, shape)
    return windows[(slice(None, None, order),) * numbers.ndim].reshape(-1, *shape)
