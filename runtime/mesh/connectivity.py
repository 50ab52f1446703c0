"""Which cells share a face, and how each of the two sees it."""

from dataclasses import replace

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.coarse import CoarseMesh, orient


def corners(values: np.ndarray, dim: int) -> np.ndarray:
    """The corner entries of an array [cell, i, j(, k), ...]."""
    ends = slice(None, None, values.shape[1] - 1)
    return values[(slice(None),) + (ends,) * dim]


def on_faces(values: np.ndarray, dim: int) -> np.ndarray:
    """Turns [cell, i, j(, k), ...] into [cell, face, a(, b), ...]."""
    return np.stack([values.take(-side, axis=1 + axis) for axis in range(dim) for side in (0, 1)], axis=1)


def face_nodes(nodes: np.ndarray, cell: np.ndarray, face: np.ndarray) -> np.ndarray:
    """The points [chosen face, a(, b), coordinate] of some faces."""
    return on_faces(nodes[cell], nodes.shape[-1])[np.arange(len(cell)), face]


def orientations(dim: int) -> range:
    return range(2 if dim == 2 else 8)


def position(points: np.ndarray) -> str:
    """The centre of some points, for a message."""
    centre = points.reshape(-1, points.shape[-1]).mean(axis=0)
    return "(" + ", ".join(f"{x:.6g}" for x in centre) + ")"


def connect(nodes: np.ndarray, vertices: np.ndarray, numbers: np.ndarray) -> CoarseMesh:
    """Joins cells that share vertices [cell, 2, 2(, 2)], and names no face. Messages cite `numbers`."""
    cells, dim = len(nodes), nodes.shape[-1]
    faces = on_faces(vertices, dim).reshape(-1, *(2,) * (dim - 1))
    flat = faces.reshape(len(faces), -1)

    def refuse(faulty: np.ndarray, cause: str) -> None:
        if len(faulty):
            cell = faulty[0] // (2 * dim)
            raise InputError(
                f"cell {numbers[cell]} at {position(nodes[cell])} {cause}. "
                "Remove doubled or folded cells, or mesh again."
            )

    # The lowest vertex and the one opposite it tell a face from all others, and fit one integer.
    rows, lowest = np.arange(len(flat)), flat.argmin(axis=1)
    key = flat[rows, lowest].astype(np.int64) * (int(flat.max()) + 1) + flat[rows, -1 - lowest]
    order = np.argsort(key, kind="stable")
    shared = np.diff(key[order]) == 0
    refuse(order[:-2][shared[:-1] & shared[1:]], "shares one face with two other cells")
    first, second = order[:-1][shared], order[1:][shared]
    here, there = np.concatenate([first, second]), np.concatenate([second, first])

    mine, theirs = faces[here], faces[there]
    code = np.full(len(here), -1)
    for candidate in orientations(dim):
        code[(orient(theirs, candidate, dim) == mine).all(axis=tuple(range(1, dim)))] = candidate
    refuse(here[code < 0], "shares only part of a face with its neighbour")
    turned = np.bitwise_count(code) % 2 == 1
    same_side = (handedness(here % (2 * dim)) == handedness(there % (2 * dim))) != turned
    refuse(here[same_side], "is tangled: it lies on top of its neighbour")

    neighbour, neighbour_face, orientation, boundary = (
        np.full((cells, 2 * dim), fill) for fill in (-1, -1, 0, -1)
    )
    neighbour.flat[here], neighbour_face.flat[here] = np.divmod(there, 2 * dim)
    orientation.flat[here] = code
    return CoarseMesh(nodes, neighbour, neighbour_face, orientation, boundary, ())


def link(mesh: CoarseMesh, here: np.ndarray, there: np.ndarray) -> CoarseMesh:
    """Makes neighbours of boundary faces [pair, (cell, face)] that are equal but for a translation."""
    neighbour, neighbour_face = mesh.neighbour.copy(), mesh.neighbour_face.copy()
    orientation, boundary = mesh.orientation.copy(), mesh.boundary.copy()
    for side, other in ((here, there), (there, here)):
        faces = [face_nodes(mesh.nodes, *which.T) for which in (side, other)]
        centred = [face - face.mean(axis=tuple(range(1, mesh.dim)), keepdims=True) for face in faces]
        at = tuple(side.T)
        neighbour[at], neighbour_face[at] = other.T
        orientation[at], boundary[at] = best_orientation(*centred)[0], -1
    boundary, names = used_names(boundary, mesh.boundary_names)
    return replace(
        mesh,
        neighbour=neighbour,
        neighbour_face=neighbour_face,
        orientation=orientation,
        boundary=boundary,
        boundary_names=names,
    )


def best_orientation(mine: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each face, the orientation that lays their points on mine, and the largest distance left."""
    dim = mine.shape[-1]
    mine, theirs = np.moveaxis(mine, -1, 0), np.moveaxis(theirs, -1, 0)
    gaps = [np.linalg.norm(orient(theirs, code, dim) - mine, axis=0) for code in orientations(dim)]
    largest = np.max(gaps, axis=tuple(range(2, dim + 1)))
    return largest.argmin(axis=0), largest.min(axis=0)


def normals(faces: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Outward normals, as long as the straight-sided faces are large."""
    if faces.shape[-1] == 2:
        spanned = (faces[:, -1] - faces[:, 0])[:, ::-1] * [1, -1]
    else:
        spanned = np.cross(faces[:, -1, -1] - faces[:, 0, 0], faces[:, 0, -1] - faces[:, -1, 0]) / 2
    return spanned * handedness(number)[:, None]


def shortest_edge(nodes: np.ndarray) -> np.ndarray:
    """Of each cell or face, from corner to corner."""
    axes = tuple(range(1, nodes.ndim - 1))
    edges = [np.linalg.norm(np.diff(corners(nodes, len(axes)), axis=axis), axis=-1) for axis in axes]
    return np.min([edge.min(axis=axes) for edge in edges], axis=0)


def handedness(face: np.ndarray) -> np.ndarray:
    """+1 where the normal that a face's own axes span points out of the cell, else -1."""
    return np.where((face // 2 + face) % 2 == 1, 1, -1)


def used_names(boundary: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Numbers the boundaries again, without those that have no face."""
    used = np.unique(boundary[boundary >= 0])
    return np.where(boundary >= 0, np.searchsorted(used, boundary), -1), tuple(names[i] for i in used)
