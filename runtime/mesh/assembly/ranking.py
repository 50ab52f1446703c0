"""Ranks the vertices, which decides how elements are cut into simplices.

Checkpoints depend on the cut, so a mesh must always be ranked in the same way.
"""

from dataclasses import replace

import numpy as np

from rheodg.runtime.formats.elements import Elements, digits
from rheodg.runtime.mesh.assembly.cutting import to_simplices
from rheodg.runtime.mesh.assembly.jacobians import element_signs
from rheodg.runtime.mesh.assembly.ordering import UPWARD
from rheodg.runtime.mesh.graphs import pieces

# [axis, edge, end]: the edges that run from a face to the one opposite it
ACROSS = {
    "prism": np.array([digits("03 14 25")]),
    "hex": np.array([digits("01 32 45 76"), digits("03 12 47 56"), digits("04 15 26 37")]),
}
THIN = 0.23  # of an element's width; no round number, which a regular mesh could meet exactly
ATTEMPTS = 64


def rank_vertices(
    points: np.ndarray, elements: list[Elements], originals: np.ndarray | None = None
) -> np.ndarray:
    """By height, as far as that folds no element.

    A translation keeps that order, so the periodic copies of a face are cut alike, and both sides of a seam.
    A rotation does not, so its copies take the heights of their `originals`.
    """
    heights = (points if originals is None else points[originals]) @ UPWARD[: points.shape[1]]
    by_height = np.argsort(np.argsort(heights, kind="stable"))
    elements = [block for block in elements if block.shape not in ("triangle", "tet")]
    if not _folded(points, elements, by_height):
        return by_height
    # A thin, warped hexahedron folds unless its two large faces are cut alike.
    column = _columns(points, elements)
    column_heights = np.bincount(column, heights) / np.bincount(column)
    rank = np.argsort(np.lexsort((heights, column_heights[column])))
    # What still folds is cut from each of its vertices in turn, and so is a neighbour that then folds.
    trial, near = rank.copy(), elements
    for attempt in range(ATTEMPTS):
        if not (folded := _folded(points, near, trial)):
            return trial
        chosen = np.unique(np.concatenate([b.vertices[:, attempt % b.vertices.shape[1]] for b in folded]))
        trial[chosen] = trial.min() - 1 - np.argsort(np.argsort(trial[chosen]))
        near = [_some(block, np.isin(block.vertices, chosen).any(axis=1)) for block in elements]
    return rank  # so that the refusal names no neighbour that the trials folded


def _folded(points: np.ndarray, elements: list[Elements], rank: np.ndarray) -> list[Elements]:
    blocks = [block for block in elements if len(block.nodes)]
    blocks = [_some(block, element_signs(to_simplices(points, [block], rank)) == 0) for block in blocks]
    return [block for block in blocks if len(block.nodes)]


def _some(block: Elements, chosen: np.ndarray) -> Elements:
    return replace(block, nodes=block.nodes[chosen], numbers=block.numbers[chosen])


def _columns(points: np.ndarray, elements: list[Elements]) -> np.ndarray:
    """[point]: one number for the vertices that stand above each other in a layer of thin elements."""
    short = [np.zeros((0, 2), int)]
    for block in (block for block in elements if block.shape in ACROSS):
        edges = block.vertices[:, ACROSS[block.shape]]
        lengths = np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=-1).mean(axis=2)
        corners = points[block.vertices]
        width = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1, keepdims=True)
        is_thin = (lengths < THIN * width) & (lengths == lengths.min(axis=1, keepdims=True))
        short.append(edges[is_thin].reshape(-1, 2))
    return pieces(len(points), *np.concatenate(short).T)
