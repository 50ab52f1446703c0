"""Meshes of boxes that meet face to face."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import used_names
from rheodg.runtime.mesh.graphs import pieces
from rheodg.runtime.mesh.periodic import join_periodic

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
TOLERANCE = 1e-9  # of a box's length


@dataclass(frozen=True)
class Box:
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cells: tuple[int, ...]


@dataclass(frozen=True)
class _Contact:
    """Box `below` ends on `axis` where box `above` begins. The slices pick the cells that touch."""

    axis: int
    below: int
    above: int
    cells_below: tuple[slice, ...]
    cells_above: tuple[slice, ...]


def box_mesh(
    boxes: Sequence[Box], periodic: Sequence[tuple[str, str]] = (), scale: float = 1.0
) -> CoarseMesh:
    """The union of boxes. Its sides are named by their outward normals."""
    contacts = _contacts(boxes)
    if not 0 < scale < np.inf:
        raise InputError(f"The mesh's scale must be a positive number, not {scale}.")
    dim = len(boxes[0].cells)
    counts = [int(np.prod(box.cells)) for box in boxes]
    starts = np.cumsum([0, *counts])
    numbers = [np.arange(starts[i], starts[i + 1]).reshape(box.cells) for i, box in enumerate(boxes)]

    neighbour = np.full((starts[-1], 2 * dim), -1)

    def link(axis: int, below: np.ndarray, above: np.ndarray) -> None:
        neighbour[below, 2 * axis + 1], neighbour[above, 2 * axis] = above, below

    for number in numbers:
        for axis in range(dim):
            link(axis, np.delete(number, -1, axis), np.delete(number, 0, axis))
    for contact in contacts:
        below, above = numbers[contact.below], numbers[contact.above]
        link(contact.axis, below[contact.cells_below], above[contact.cells_above])

    face = np.arange(2 * dim)
    boundary, names = used_names(np.where(neighbour < 0, face, -1), SIDES)
    mesh = CoarseMesh(
        nodes=scale * np.concatenate([_nodes(box) for box in boxes]),
        neighbour=neighbour,
        neighbour_face=np.where(neighbour < 0, -1, face ^ 1),
        orientation=np.zeros_like(neighbour),
        boundary=boundary,
        boundary_names=names,
        box=np.repeat(np.arange(len(boxes)), counts),
        lattice=np.concatenate([np.indices(box.cells).reshape(dim, -1).T for box in boxes]),
    )
    return join_periodic(mesh, periodic)


def halve(boxes: Sequence[Box]) -> tuple[list[Box], int]:
    """The coarsest boxes that uniform refinement turns into these, and the number of refinements."""
    _contacts(boxes)
    coarsest, halvings = list(boxes), 0
    while all(count % 2 == 0 for box in coarsest for count in box.cells):
        coarser = [replace(box, cells=tuple(count // 2 for count in box.cells)) for box in coarsest]
        try:
            _contacts(coarser)
        except InputError:
            break
        coarsest, halvings = coarser, halvings + 1
    return coarsest, halvings


def _nodes(box: Box) -> np.ndarray:
    dim = len(box.cells)
    lines = [
        np.linspace(a, b, count + 1) for a, b, count in zip(box.lower, box.upper, box.cells, strict=True)
    ]
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    return sliding_window_view(grid, (2,) * dim + (dim,)).reshape(-1, *(2,) * dim, dim)


def _contacts(boxes: Sequence[Box]) -> list[_Contact]:
    """Where the boxes touch. Refuses all but one connected union whose cells meet face to face."""
    if not boxes:
        raise InputError("The mesh needs at least one box.")
    for number, box in enumerate(boxes, 1):
        if {len(box.lower), len(box.upper), len(box.cells), len(boxes[0].cells)} not in ({2}, {3}):
            raise InputError(f"Box {number}: give lower, upper and cells 2 entries in every box, or 3.")
        if not all(-np.inf < a < b < np.inf for a, b in zip(box.lower, box.upper, strict=True)):
            raise InputError(f"Box {number}: each entry of upper must be finite and above that of lower.")
        if min(box.cells) < 1:
            raise InputError(f"Box {number}: each entry of cells must be at least 1.")
    contacts = [contact for i, j in combinations(range(len(boxes)), 2) if (contact := _contact(boxes, i, j))]
    piece = pieces(
        len(boxes), *np.array([(each.below, each.above) for each in contacts], int).reshape(-1, 2).T
    )
    if piece.any():
        raise InputError(
            f"Box {np.argmax(piece != piece[0]) + 1} is not joined to box 1. "
            "Give the boxes a common side, with the same digits in both."
        )
    return contacts


def _contact(boxes: Sequence[Box], i: int, j: int) -> _Contact | None:
    lower, upper, cells = (
        np.array([getattr(boxes[i], key), getattr(boxes[j], key)], dtype=float)
        for key in ("lower", "upper", "cells")
    )
    common = np.array([lower.max(axis=0), upper.min(axis=0)])
    overlap = (common[1] - common[0]) / (upper - lower).min(axis=0)
    flat = np.flatnonzero(overlap <= TOLERANCE)
    if len(flat) == 0:
        raise InputError(f"Boxes {i + 1} and {j + 1} overlap. Cut them so that they only touch.")
    if len(flat) > 1 or overlap.min() < -TOLERANCE:
        return None
    axis = int(flat[0])

    lines = (common[:, None] - lower) / (upper - lower) * cells  # [end, box, axis], counted in cells
    whole = np.rint(lines)
    counts = whole[1] - whole[0]
    if (abs(lines - whole) > 2 * TOLERANCE * cells).any() or (counts[0] != counts[1]).any():
        raise InputError(
            f"The cells of boxes {i + 1} and {j + 1} do not meet face to face. "
            "Choose cell counts that give both the same grid lines where they touch."
        )
    below = int(lower[1, axis] < lower[0, axis])
    touching = [[slice(int(a), int(b)) for a, b in whole[:, box].T] for box in (below, 1 - below)]
    touching[0][axis], touching[1][axis] = slice(-1, None), slice(0, 1)
    return _Contact(axis, (i, j)[below], (i, j)[1 - below], tuple(touching[0]), tuple(touching[1]))
