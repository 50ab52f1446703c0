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

_SIMPLEX_PIXELS = 6
_CELLS_AT_ONCE = 1 << 13
_POINTS_AT_ONCE = 1 << 15
# Of a barycentric coordinate. It closes the slits between neighbours that cut their curved face differently.
_SLACK = 0.03

Cut = tuple[np.ndarray, np.ndarray]  # values [channel, point], and simplices [vertex, simplex] of the points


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
    pixels = image.reshape(-1, image.shape[2]).T
    for start in range(0, len(points), _CELLS_AT_ONCE):
        span = slice(start, start + _CELLS_AT_ONCE)
        seen = np.moveaxis((np.moveaxis(points[span], 1, -1) - view.origin) @ view.axes.T, -1, 1)
        shown = _near_plane(seen[:, 2]) if dim == 3 else slice(None)
        nodes = np.concatenate([seen[shown], *(field[span][shown] for field in fields)], axis=1)
        for cut in _cut_simplices(nodes, simplex) if simplex else map(_cut_grids, _resampled(nodes)):
            _paint_simplices(pixels, view, *cut)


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


def _cut_simplices(nodes: np.ndarray, simplex: Simplex) -> Iterator[Cut]:
    """The cells' polynomials, cut as finely as each cell is large."""
    degree = lattice_degree(simplex, nodes.shape[2])
    vertices = nodes[:, :3, place_of(degree * np.eye(simplex.faces, dtype=int))]
    longest = np.linalg.norm(vertices[..., None] - vertices[:, :, None], axis=1).max(axis=(1, 2))
    for kind, cells in _alike(np.repeat(longest[:, None], simplex.dim, axis=1)):
        table, parts = _subdivision(simplex, degree, kind[0])
        values = nodes[cells].swapaxes(0, 1) @ table.T
        shown = np.ones((len(cells), len(parts)), bool)
        if simplex.dim == 3:
            above = (values[2] > 0)[:, parts.T].sum(axis=1, dtype=np.int8)
            shown = (above > 0) & (above < 4)
        cell, part = np.nonzero(shown)
        yield values.reshape(len(values), -1), cell * len(table) + parts.T[:, part]


@cache
def _subdivision(simplex: Simplex, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The table [point, node] to the lattice of degree `count`, and its small simplices [simplex, vertex]."""
    # The part of a cube's grid where the indices descend is a simplex. Their gaps are its lattice's powers.
    firsts = np.array(list(np.ndindex((count,) * simplex.dim)))
    indices = (firsts[:, None, None] + _paths(simplex.dim)).reshape(-1, simplex.faces, simplex.dim)
    powers = -np.diff(indices, prepend=count, append=0)
    table = simplex.basis_at(degree, simplex.lattice(count), "equispaced")[:, 0].copy()
    return table, place_of(powers[(powers >= 0).all(axis=(1, 2))])


def _resampled(nodes: np.ndarray) -> Iterator[np.ndarray]:
    """The cells' polynomials on grids [channel, cell, i, j(, k)], each as fine as its cell is large."""
    axes, size = range(2, nodes.ndim), nodes.shape[-1]
    chords = [np.linalg.norm(nodes[:, :3].take(-1, a) - nodes[:, :3].take(0, a), axis=1) for a in axes]
    pixels = np.stack([chord.max(axis=tuple(range(1, chord.ndim))) for chord in chords], axis=1)
    to_monomials = np.linalg.inv(np.vander(np.linspace(-1, 1, size)))
    for kind, cells in _alike(pixels):
        grids = nodes[cells].swapaxes(0, 1)
        for axis, count in reversed(list(enumerate(kind))):
            table = np.vander(np.linspace(-1, 1, count + 1), size) @ to_monomials
            grids = table @ grids.reshape(-1, size, np.prod(kind[axis + 1 :] + 1))
        yield grids.reshape(-1, len(cells), *(kind + 1))


def _cut_grids(grids: np.ndarray) -> Cut:
    dim, above = grids.ndim - 2, (grids[2] > 0).astype(np.int8)
    for axis in range(1, dim + 1):  # counts the corners of each box
        above = np.delete(above, 0, axis) + np.delete(above, -1, axis)
    shown = (above > 0) & (above < 8) if dim == 3 else np.ones_like(above)
    firsts = np.ravel_multi_index(np.nonzero(shown), grids.shape[1:])
    steps = np.ravel_multi_index(tuple(_paths(dim).T), grids.shape[2:])
    return grids.reshape(len(grids), -1), (steps[:, :, None] + firsts).reshape(dim + 1, -1)


def _paths(dim: int) -> np.ndarray:
    """[simplex, vertex, axis]: a box has one simplex for each path along edges across it."""
    turns = np.array(list(itertools.permutations(range(dim))))
    return (turns[:, None] < np.arange(dim + 1)[:, None]).astype(int)


def _paint_simplices(image: np.ndarray, view: View, values: np.ndarray, simplices: np.ndarray) -> None:
    """Row by row: in each, a simplex covers one run of pixels, along which its values are linear."""
    corners = values[:3].take(simplices, axis=1)
    limits = np.array([[view.width], [view.height]])
    first = np.clip(np.ceil(corners[:2].min(axis=1) - 0.501), 0, limits)
    last = np.clip(np.floor(corners[:2].max(axis=1) + 0.501), 0, limits)
    slopes, is_solid = _barycentric_slopes(corners)
    owner, row = _runs(np.where(is_solid & (last > first).all(axis=0), last[1] - first[1], 0))
    row = row + first[1, owner]

    # The weights of the vertices in column 0, and their change from a column to the next.
    at_origin = np.eye(len(simplices), 1) + (slopes * ([[0.5], [0.5], [0]] - corners[:, 0])).sum(axis=1)
    weights = at_origin.take(owner, axis=1) + row * slopes[:, 1].take(owner, axis=1)
    rises = slopes[:, 0].take(owner, axis=1)
    with np.errstate(all="ignore"):
        crossings = (-_SLACK - weights) / rises
    falls = np.signbit(rises)
    start = np.fmax(np.ceil(np.where(falls, -np.inf, crossings).max(axis=0)), first[0, owner])
    stop = np.fmin(np.ceil(np.where(falls, crossings, np.inf).min(axis=0)), last[0, owner])
    kept = np.flatnonzero(stop > start)
    start, rises, vertices = start[kept], rises.take(kept, axis=1), simplices.take(owner[kept], axis=1)
    weights = weights.take(kept, axis=1) + start * rises
    run, along = _runs(stop[kept] - start)
    pixel = (row[kept] * view.width + start).astype(int)[run] + along

    def interpolated(channel: np.ndarray) -> np.ndarray:
        known = channel[vertices]
        return np.einsum("vr,vr->r", known, weights)[run] + along * np.einsum("vr,vr->r", known, rises)[run]

    depth = interpolated(values[2]) if len(simplices) == 3 else np.zeros(len(pixel))
    np.fmax.at(image[0], pixel, depth)
    nearest = np.flatnonzero(depth == image[0, pixel])
    run, along, pixel = run[nearest], along[nearest].astype(float), pixel[nearest]
    for painted, channel in zip(image[1:], values[3:], strict=True):
        painted[pixel] = interpolated(channel)


def _barycentric_slopes(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[vertex, coordinate, simplex] for corners [coordinate, vertex, simplex], and which are not flat."""
    edges = list((corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
    dim = len(edges)
    edges += [np.eye(3)[:, 2:]] * (3 - dim)  # a triangle's weights do not change with the depth
    normals = np.array([np.cross(edges[i - 2], edges[i - 1], axis=0) for i in range(dim)])
    volumes = (normals[0] * edges[0]).sum(axis=0)
    is_solid = np.abs(volumes) > 1e-9
    normals /= np.where(is_solid, volumes, 1)
    return np.concatenate([-normals.sum(axis=0, keepdims=True), normals]), is_solid


def _runs(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each member of runs of these lengths: its run, and its place in that."""
    lengths = lengths.astype(int)
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
