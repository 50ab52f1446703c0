"""Images of fields on high-order cells.

Each cell is cut into simplices a few pixels across, and each simplex paints the pixels inside it. So holes
and corners stay as they are, and the work follows the number of pixels and of visible cells, not of DoFs.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from rheodg.codegen.cells.cell import lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex, place_of

_SIMPLEX_PIXELS = 8
_CELLS_AT_ONCE = 1 << 13
_POINTS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class View:
    """A parallel projection. A slice shows the plane of depth zero."""

    axes: np.ndarray  # [right, up, towards the viewer; coordinate], in pixels per unit length
    origin: np.ndarray  # the point at the image's lower left corner and depth zero
    width: int
    height: int


def paint(
    image: np.ndarray,
    view: View,
    points: np.ndarray,
    fields: list[np.ndarray],
    simplex: Simplex | None = None,
) -> None:
    """Add cells to an image [row, column, channel] of the depth and the fields' components, NaN where empty.

    Points are [cell, 3, ...] and fields [cell, component, ...], as in a snapshot. Solid cells are sliced; of
    flat ones, the nearest shows.
    """
    dim = simplex.dim if simplex else points.ndim - 2
    pixels = image.reshape(-1, image.shape[2])
    for start in range(0, len(points), _CELLS_AT_ONCE):
        span = slice(start, start + _CELLS_AT_ONCE)
        seen = np.moveaxis((np.moveaxis(points[span], 1, -1) - view.origin) @ view.axes.T, -1, 1)
        shown = _near_plane(seen[:, 2]) if dim == 3 else slice(None)
        nodes = np.concatenate([seen[shown], *(field[span][shown] for field in fields)], axis=1)
        for simplices in _cut_simplices(nodes, simplex) if simplex else map(_cut_grids, _resampled(nodes)):
            _paint_simplices(pixels, view, simplices)


def _near_plane(depth: np.ndarray) -> np.ndarray:
    by_cell = depth.reshape(len(depth), -1)
    low, high = by_cell.min(axis=1), by_cell.max(axis=1)
    bulge = 0.1 * (high - low)  # a curved cell reaches past its nodes
    return (low - bulge <= 0) & (high + bulge >= 0)


def _alike(pixels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The parts along each axis, and a batch of cells to cut so, from their lengths [cell, axis]."""
    parts = 2 ** np.clip(np.round(np.log2(1e-9 + pixels / _SIMPLEX_PIXELS)), 0, 5).astype(int)
    for kind in np.unique(parts, axis=0):
        cells = np.flatnonzero((parts == kind).all(axis=1))
        at_once = max(1, _POINTS_AT_ONCE // np.prod(kind + 1))
        for start in range(0, len(cells), at_once):
            yield kind, cells[start : start + at_once]


def _cut_simplices(nodes: np.ndarray, simplex: Simplex) -> Iterator[np.ndarray]:
    """[simplex, vertex, channel] of the cells' polynomials, cut as finely as each cell is large."""
    degree = lattice_degree(simplex, nodes.shape[2])
    vertices = nodes[:, :3, place_of(degree * np.eye(simplex.faces, dtype=int))]
    longest = np.linalg.norm(vertices[..., None] - vertices[:, :, None], axis=1).max(axis=(1, 2))
    for kind, cells in _alike(np.repeat(longest[:, None], simplex.dim, axis=1)):
        table, parts = _subdivision(simplex, degree, kind[0])
        values = table @ nodes[cells].swapaxes(1, 2)
        shown = np.ones((len(cells), len(parts)), bool)
        if simplex.dim == 3:
            above = (values[..., 2] > 0)[:, parts]
            shown = above.any(axis=2) & ~above.all(axis=2)
        cell, part = np.nonzero(shown)
        yield values[cell[:, None], parts[part]]


@cache
def _subdivision(simplex: Simplex, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The table [point, node] to the lattice of degree `count`, and its small simplices [simplex, vertex]."""
    # The part of a cube's grid where the indices descend is a simplex. Their gaps are its lattice's powers.
    indices = _simplices(_corners(np.moveaxis(np.indices((count + 1,) * simplex.dim), 0, -1)[None]))
    powers = -np.diff(indices, prepend=count, append=0)
    table = simplex.basis_at(degree, simplex.lattice(count), "equispaced")[:, 0].copy()
    return table, place_of(powers[(powers >= 0).all(axis=(1, 2))])


def _resampled(nodes: np.ndarray) -> Iterator[np.ndarray]:
    """The cells' polynomials on grids [cell, i, j(, k), channel], each as fine as its cell is large."""
    axes, size = range(2, nodes.ndim), nodes.shape[-1]
    chords = [np.linalg.norm(nodes[:, :3].take(-1, a) - nodes[:, :3].take(0, a), axis=1) for a in axes]
    pixels = np.stack([chord.max(axis=tuple(range(1, chord.ndim))) for chord in chords], axis=1)
    to_monomials = np.linalg.inv(np.vander(np.linspace(-1, 1, size)))
    for kind, cells in _alike(pixels):
        grids = nodes[cells]
        for count in kind:  # each contraction moves its axis to the end
            grids = np.tensordot(grids, np.vander(np.linspace(-1, 1, count + 1), size) @ to_monomials, (2, 1))
        yield np.moveaxis(grids, 1, -1)


def _cut_grids(grids: np.ndarray) -> np.ndarray:
    corners = _corners(grids)
    if grids.ndim == 5:
        above = sum(corner[..., 2] > 0 for corner in corners.values())
        corners = {key: corner[(above > 0) & (above < 8)] for key, corner in corners.items()}
    return _simplices(corners)


def _corners(grids: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """[cell, i, j(, k), channel] at each corner of the grids' boxes."""
    return {
        corner: grids[(slice(None), *(slice(1, None) if far else slice(-1) for far in corner))]
        for corner in itertools.product((0, 1), repeat=grids.ndim - 2)
    }


def _simplices(corners: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
    """[simplex, vertex, channel]: one simplex for each path along edges across each box."""
    dim = len(next(iter(corners)))
    paths = [
        [corners[tuple(int(turn < edges) for turn in turns)] for edges in range(dim + 1)]
        for turns in itertools.permutations(range(dim))
    ]
    return np.concatenate([np.stack(path, axis=-2).reshape(-1, dim + 1, path[0].shape[-1]) for path in paths])


def _paint_simplices(image: np.ndarray, view: View, simplices: np.ndarray) -> None:
    dim = simplices.shape[1] - 1
    limits = np.array([view.width, view.height])
    first = np.clip(np.ceil(simplices[:, :, :2].min(axis=1) - 0.501), 0, limits).astype(int)
    sizes = np.clip(np.floor(simplices[:, :, :2].max(axis=1) + 0.501), 0, limits).astype(int) - first
    kept = np.flatnonzero((sizes > 0).all(axis=1))
    homogeneous = np.concatenate([simplices[kept, :, :dim], np.ones((len(kept), dim + 1, 1))], axis=2)
    solid = np.abs(np.linalg.det(homogeneous)) > 1e-9
    kept = kept[solid]
    barycentric = np.linalg.inv(homogeneous[solid])  # (x, y(, depth), 1) times this

    counts = sizes[kept].prod(axis=1)
    owner = np.repeat(np.arange(len(kept)), counts)
    simplex = kept[owner]
    row, column = np.divmod(np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner], sizes[simplex, 0])
    row, column = row + first[simplex, 1], column + first[simplex, 0]
    weights = barycentric[owner, -1]
    weights += (column + 0.5)[:, None] * barycentric[owner, 0] + (row + 0.5)[:, None] * barycentric[owner, 1]
    # The slack closes the slits between neighbours that cut their common curved face differently.
    inside = np.flatnonzero((weights > -0.03).all(axis=1))
    values = np.einsum("pv,pvc->pc", weights[inside], simplices[simplex[inside], :, 2:])
    pixel = row[inside] * view.width + column[inside]

    np.fmax.at(image[:, 0], pixel, values[:, 0])
    nearest = values[:, 0] == image[pixel, 0]
    image[pixel[nearest]] = values[nearest]
