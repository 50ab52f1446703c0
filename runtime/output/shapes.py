"""The shape of a snapshot's cells, whether they are boxes or simplices."""

import itertools
import math

import numpy as np

from rheodg.codegen.cells.simplex import Simplex
from rheodg.runtime.schemes.state import Snapshot


def cell_dim(snapshot: Snapshot) -> int:
    return snapshot.simplex.dim if snapshot.simplex else snapshot.points.ndim - 2


def lattice_degree(simplex: Simplex, points: int) -> int:
    return next(degree for degree in itertools.count(1) if simplex.shape(degree)[0] >= points)


def signed_volumes(snapshot: Snapshot) -> np.ndarray:
    """[cell], from the Jacobian in the middle, for cells with as many dimensions as their space."""
    points, simplex, dim = snapshot.points, snapshot.simplex, cell_dim(snapshot)
    if simplex:  # not from the vertices: those of a thin, curved cell can lie the other way round
        degree = lattice_degree(simplex, points.shape[2])
        slopes = simplex.basis_at(degree, simplex.centre, "equispaced")[0, 1:]
        return np.linalg.det(points[:, :dim] @ slopes.T) / math.factorial(dim)
    ends = (np.moveaxis(points[:, :dim], 2 + axis, 0) for axis in range(dim))
    chords = [(end[-1] - end[0]).mean(axis=tuple(range(2, dim + 1))) for end in ends]
    return np.linalg.det(np.stack(chords, axis=2))
