"""What a frame holds, and the shape of its cells."""

import math
from dataclasses import dataclass

import numpy as np

from rheodg.codegen.cells.cell import lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex


@dataclass(frozen=True)
class Snapshot:
    """Fields on this rank's cells or boundary faces, at equispaced reference points, in the user's units."""

    time: float
    points: np.ndarray  # [cell, coordinate, i(, j(, k))]
    fields: dict[str, np.ndarray]  # name: [cell, component, i(, j(, k))]
    simplex: Simplex | None = None  # if the cells are such: they have one axis of points, on its lattice


def cell_dim(snapshot: Snapshot) -> int:
    return snapshot.simplex.dim if snapshot.simplex else snapshot.points.ndim - 2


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
