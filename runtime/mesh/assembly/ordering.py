"""Orders the vertices of simplices so that both cells list those of a common face alike.

Checkpoints hold values in this order, so it must never change.
"""

from dataclasses import replace

import numpy as np

from rheodg.codegen.cells.simplex.reference import exponents, place_of
from rheodg.runtime.errors import InputError, position
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import face_turns
from rheodg.runtime.mesh.graphs import pieces
from rheodg.runtime.mesh.patches import Patches

# Arbitrary digits: no edge or period is at a right angle to it, so round-off decides no order of heights.
UPWARD = np.array([0.4319751, 0.5861293, 0.6854467])


def order_vertices(mesh: CoarseMesh) -> CoarseMesh:
    """Sorts by first appearance in the mesh, and a vertex's periodic copies in one cell by height."""
    heights = Patches(mesh.cell, mesh.nodes).corners @ UPWARD[: mesh.dim]
    order = np.lexsort((heights, _first_appearances(mesh)))  # [cell, vertex or face]: its earlier number
    rows, later = np.arange(mesh.cells)[:, None], np.argsort(order)
    if mesh.periodic_side is not None:
        _check_alike(mesh, later, *np.nonzero(mesh.periodic_side >= 0))
    neighbour, neighbour_face = mesh.neighbour[rows, order], mesh.neighbour_face[rows, order]
    return replace(
        mesh,
        nodes=permuted(mesh.nodes, mesh.degree, order),
        neighbour=neighbour,
        neighbour_face=np.where(neighbour < 0, -1, later[neighbour, neighbour_face]),
        orientation=np.zeros_like(neighbour),
        boundary=mesh.boundary[rows, order],
        periodic_side=None if mesh.periodic_side is None else mesh.periodic_side[rows, order],
    )


def permuted(nodes: np.ndarray, degree: int, order: np.ndarray) -> np.ndarray:
    """The nodes of simplices whose vertices are taken in a new order [cell, vertex]."""
    count = order.shape[1]
    _, first, which = np.unique(order @ count ** np.arange(count), return_index=True, return_inverse=True)
    places = place_of(exponents(count - 1, degree)[:, np.argsort(order[first])]).T
    return nodes[np.arange(len(nodes))[:, None], places[which]]


def _check_alike(mesh: CoarseMesh, places: np.ndarray, cell: np.ndarray, face: np.ndarray) -> None:
    """A rotation may change the order of heights, which decides on a face with two copies of one vertex."""
    mine, theirs = (np.argsort(places.ravel()[each]) for each in _common_vertices(mesh, cell, face))
    for faulty in cell[(mine != theirs).any(axis=1)][:1]:
        raise InputError(
            f"The cell at {position(mesh.nodes[faulty])} reaches across one periodic pair and lies on "
            "another, rotated one. Mesh with two cells across there, or set mesh.split = true."
        )


def _common_vertices(mesh: CoarseMesh, cell: np.ndarray, face: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[face, vertex] from both sides, as entries of a table [cell, vertex]."""
    count, on_face = mesh.dim + 1, mesh.cell.face_nodes(1)
    turn = face_turns(mesh.cell.face, 1)[mesh.orientation[cell, face]]
    mine = count * cell[:, None] + on_face[face]
    theirs = count * mesh.neighbour[cell, face, None] + on_face[mesh.neighbour_face[cell, face, None], turn]
    return mine, theirs


def _first_appearances(mesh: CoarseMesh) -> np.ndarray:
    """[cell, vertex]: the first entry of this table that common faces make the same vertex."""
    count = mesh.dim + 1
    mine, theirs = _common_vertices(mesh, *np.nonzero(mesh.neighbour >= np.arange(mesh.cells)[:, None]))
    vertex = pieces(count * mesh.cells, mine, theirs)
    return np.unique(vertex, return_index=True)[1][vertex].reshape(-1, count)
