"""The connected pieces of a graph. scipy finds them too, but imports its dense linear algebra for it."""

import numpy as np


def pieces(count: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[vertex]: its piece, given the two ends of each edge. Pieces count from 0, by their lowest vertices."""
    root: np.ndarray = np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)
    starts, ends = root[starts.ravel()], root[ends.ravel()]
    while (differ := starts != ends).any():
        starts, ends = starts[differ], ends[differ]
        np.minimum.at(root, np.maximum(starts, ends), np.minimum(starts, ends))
        while not np.array_equal(higher := root[root], root):
            root = higher
        starts, ends = root[starts], root[ends]
    return (np.cumsum(root == np.arange(count), dtype=root.dtype) - 1)[root]
