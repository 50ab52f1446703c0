"""Continuous vector fields across rotated pairs.

A node holds its vector as one of its cells sees it, and each other cell has a frame: the matrix that takes
the node's vector to the cell's. A node on the axis is its own copy, so only a vector along the axis is
continuous there. Its frames have that direction as one column, and zeros in the others.
"""

from copy import copy

import numpy as np

from rheodg.runtime.mesh.numbering import NodeKeys, joined
from rheodg.runtime.mesh.refined import Refined
from rheodg.runtime.mesh.rotations import Rotations

UNMOVED = 1e-3  # the angle by which a direction may miss itself, on a way round a node


class NodeFrames:
    """All nodes inside one vertex, edge or face of a coarse cell have the same frame."""

    def __init__(self, keys: NodeKeys, across: Rotations) -> None:
        self._keys = keys
        entities, mine, theirs, faces = keys.joints()
        rotations = across[faces]
        is_rotated = rotations.number > 0
        # What other faces join is one copy, with one frame.
        copy_of = joined(entities, mine[~is_rotated], theirs[~is_rotated]).reshape(len(entities), -1)
        across_pairs = copy_of.ravel()[np.array([mine[is_rotated], theirs[is_rotated]])]
        copies, ends = np.unique(across_pairs, return_inverse=True)
        matrices = np.repeat(rotations[is_rotated].matrices, mine.shape[1], axis=0)
        here, there = ends.reshape(2, -1)
        frames, identity = _frames(len(copies), here, there, matrices), across.table[:1]
        differs = (frames != identity).any(axis=(1, 2))
        number = np.zeros(copy_of.max() + 1, np.int32)
        number[copies[differs]] = 1 + np.arange(differs.sum())
        self._of_entities = Rotations(number[copy_of], np.concatenate([identity, frames[differs]]))

    def __call__(self, mesh: Refined, cells: np.ndarray, degree: int) -> Rotations:
        """[cell, node...]"""
        entities = self._keys.entities(mesh, cells, degree)
        return self._of_entities[np.divmod(entities, self._of_entities.number.shape[1])]

    def excerpt(self, cells: np.ndarray, keys: NodeKeys) -> "NodeFrames":
        """For a part that holds these coarse cells, and has these keys."""
        part = copy(self)
        part._keys, part._of_entities = keys, self._of_entities[cells]
        return part


def free_components(frames: Rotations) -> np.ndarray:
    """[..., component]: false for those that a node on the axis lacks."""
    return np.asarray(frames.table.any(axis=1)[frames.number])


def _frames(count: int, mine: np.ndarray, theirs: np.ndarray, rotations: np.ndarray) -> np.ndarray:
    """Of copies, such that for each joint frames[mine] = rotation frames[theirs]. Joints come both ways."""
    node, dim = joined(np.arange(count), mine, theirs), rotations.shape[-1]
    frames, is_known = np.tile(np.eye(dim), (count, 1, 1)), np.zeros(count, bool)
    is_known[np.unique(node, return_index=True)[1]] = True
    while len(ready := np.flatnonzero(is_known[theirs] & ~is_known[mine])):
        frames[mine[ready]], is_known[mine[ready]] = rotations[ready] @ frames[theirs[ready]], True

    misses, squares = frames[mine] - rotations @ frames[theirs], np.zeros_like(frames)
    np.add.at(squares, node[mine], misses.swapaxes(1, 2) @ misses)
    values, directions = np.linalg.eigh(squares)
    is_free = values < UNMOVED**2
    on_axis = ~is_free.all(axis=1)[node]
    frames[on_axis] = frames[on_axis] @ (directions * is_free[:, None])[node[on_axis]]
    return frames
