"""Finds groups of cells that can walk through a mesh in step, as they can where it is swept or has blocks."""

import numpy as np

WORTHWHILE = 8  # groups from one start; after PATIENCE starts with fewer, the rest is taken to be irregular
PATIENCE = 8


def walk_in_step(neighbour: np.ndarray, entry: np.ndarray, width: int) -> np.ndarray:
    """[group, lane] of some of the cells. Across most faces of a group lies one other group.

    `neighbour[cell, face]` is negative for none, and `entry` is the neighbour's own number for the face.
    """
    is_free = np.append(np.ones(len(neighbour), bool), False)  # the last stands for no neighbour
    groups, failures, untried = [np.zeros((0, width), int)], 0, is_free.copy()
    while failures < PATIENCE and (untried := untried & is_free).any():
        cell = int(untried.argmax())
        chains = [_chain(neighbour, entry, is_free, cell, axis) for axis in range(neighbour.shape[1] // 2)]
        chain = max(chains, key=len)
        untried[chain] = False
        if stride := len(chain) // width:
            # With every other cell in a half, the neighbours of a half lie in one half too.
            start = np.array(chain[: stride * width : stride]).reshape(-1, 2).T.reshape(1, -1)
            groups.append(_spread(neighbour, is_free, start))
        failures += not stride or len(groups[-1]) < WORTHWHILE
    return np.concatenate(groups)


def _chain(neighbour: np.ndarray, entry: np.ndarray, is_free: np.ndarray, cell: int, axis: int) -> list[int]:
    """The free cells in a line with this one, as far as they are turned as it is."""
    chain = {cell: None}
    for face in (2 * axis, 2 * axis + 1):
        chain, here = dict.fromkeys(reversed(chain)), cell
        while (
            is_free[other := int(neighbour[here, face])]
            and entry[here, face] == face ^ 1
            and other not in chain
        ):
            chain[here := other] = None
    return list(chain)


def _spread(neighbour: np.ndarray, is_free: np.ndarray, front: np.ndarray) -> np.ndarray:
    """All groups that these reach by stepping together onto free cells, which they take."""
    found = []
    is_free[front] = False
    while len(front):
        found.append(front)
        steps = neighbour[front].swapaxes(1, 2).reshape(-1, front.shape[1])
        steps = steps[is_free[steps].all(axis=1)]
        is_first = np.zeros(steps.size, bool)
        is_first[np.unique(steps, return_index=True)[1]] = True
        front = steps[is_first.reshape(steps.shape).all(axis=1)]
        is_free[front] = False
    return np.concatenate(found)
