"""Turns cells so that their axes run on from their neighbours', which kernels can then read directly.

Checkpoints hold values in the turned cells' order, so a mesh must always be turned in the same way.
"""

from itertools import permutations, product

import numpy as np

from rheodg.runtime.mesh.assembly.splitting import Cells
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import connect, on_faces


def connect_aligned(cells: Cells) -> CoarseMesh:
    """Turns the cells in place, unless as many faces agree already."""
    mesh = connect(cells.nodes, cells.vertices, cells.number)
    dim, rows = mesh.dim, np.arange(mesh.cells)[:, None]
    turn = _choose_turns(cells.vertices, mesh.neighbour)

    def turned(values: np.ndarray) -> np.ndarray:
        points = values.reshape(mesh.cells, -1, *values.shape[1 + dim :])
        return points[rows, _rotations(dim, values.shape[1])[turn]].reshape(values.shape)

    nodes, vertices = turned(cells.nodes), turned(cells.vertices)
    aligned = connect(nodes, vertices, cells.number)
    if _agreeing_faces(aligned) <= _agreeing_faces(mesh):
        return mesh
    cells.nodes[:], cells.vertices[:] = nodes, vertices
    cells.parent_face[:] = cells.parent_face[rows, _earlier_faces(dim)[turn]]
    return aligned


def _agreeing_faces(mesh: CoarseMesh) -> int:
    return int(((mesh.neighbour_face == np.arange(2 * mesh.dim) ^ 1) & (mesh.orientation == 0)).sum())


def _rotations(dim: int, count: int) -> np.ndarray:
    """[rotation, point]: the earlier number of each point of a turned grid. The first turns nothing."""
    grid = np.arange(count**dim).reshape((count,) * dim)
    return np.array([
        np.flip(grid.transpose(order), tuple(np.flatnonzero(flips))).ravel()
        for order, flips in product(permutations(range(dim)), product((0, 1), repeat=dim))
        if np.linalg.det(np.eye(dim)[list(order)]) * (-1) ** sum(flips) > 0
    ])  # fmt: skip


def _face_corners(dim: int) -> np.ndarray:
    """[rotation, face, corner]: the earlier numbers of each face's corners."""
    corners = _rotations(dim, 2)
    return on_faces(corners.reshape(-1, *(2,) * dim), dim).reshape(len(corners), 2 * dim, -1)


def _earlier_faces(dim: int) -> np.ndarray:
    """[rotation, face]"""
    corners = np.sort(_face_corners(dim))
    return (corners[:, :, None] == corners[0]).all(axis=-1).argmax(axis=-1)


def _choose_turns(vertices: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """Spreads from cell to cell. Each takes the rotation that agrees with the first neighbour to reach it."""
    dim, vertices = vertices.ndim - 1, vertices.reshape(len(vertices), -1)
    corners, earlier = _face_corners(dim), _earlier_faces(dim)
    turn = np.append(np.full(len(vertices), -1), 0)  # the last stands for no neighbour
    while turn[start := turn.argmin()] < 0:
        turn[front := np.array([start])] = 0
        while len(front):
            across = neighbour[front, earlier[turn[front]].T]
            face, column = np.nonzero(turn[across] < 0)
            reached, first = np.unique(across[face, column], return_index=True)
            face, cell = face[first], front[column[first]]
            wanted = vertices[cell[:, None], corners[turn[cell], face]]
            offered = vertices[reached[:, None], corners[:, face ^ 1]]
            turn[front := reached] = (offered == wanted).all(axis=-1).argmax(axis=0)
    return turn[:-1]
