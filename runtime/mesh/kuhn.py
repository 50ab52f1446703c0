"""Meshes of boxes, cut into simplices."""

from itertools import permutations

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex, barycentric
from rheodg.runtime.mesh.coarse import CoarseMesh


def as_simplices(mesh: CoarseMesh) -> CoarseMesh:
    """Kuhn's 2 triangles or 6 tetrahedra a cell: each walks from the first corner to the last, axis by axis.

    Neighbours must have their axes alike, as in boxes. The cells may be curved.
    """
    dim, inner = mesh.dim, mesh.neighbour >= 0
    if (
        mesh.is_simplicial
        or ((mesh.neighbour_face != np.arange(2 * dim) ^ 1) | mesh.orientation)[inner].any()
    ):
        raise ValueError("only a mesh of boxes can be cut in this way")
    walks = list(permutations(range(dim)))
    lattice, own = barycentric(Simplex(dim).lattice(mesh.degree)), np.arange(mesh.cells)
    nodes = np.empty((mesh.cells, len(walks), len(lattice), dim))
    neighbour, neighbour_face, boundary = np.full((3, mesh.cells, len(walks), dim + 1), -1)
    for i, walk in enumerate(walks):
        corners = np.tri(dim + 1, dim, -1)[:, np.argsort(walk)]
        nodes[:, i] = mesh.nodes[:, *np.rint(mesh.degree * lattice @ corners).astype(int).T]
        for face in range(1, dim):
            swapped = (*walk[: face - 1], walk[face], walk[face - 1], *walk[face + 1 :])
            neighbour[:, i, face], neighbour_face[:, i, face] = len(walks) * own + walks.index(swapped), face
        # Without its first or last vertex, the walk lies in a side of the cell.
        for face, side, onward in (
            (0, 2 * walk[0] + 1, np.roll(walk, -1)),
            (dim, 2 * walk[-1], np.roll(walk, 1)),
        ):
            across = inner[:, side]
            neighbour[across, i, face] = len(walks) * mesh.neighbour[across, side] + walks.index(
                tuple(onward)
            )
            neighbour_face[across, i, face], boundary[:, i, face] = dim - face, mesh.boundary[:, side]
    return CoarseMesh(
        nodes=nodes.reshape(-1, len(lattice), dim),
        neighbour=neighbour.reshape(-1, dim + 1),
        neighbour_face=neighbour_face.reshape(-1, dim + 1),
        orientation=np.zeros((mesh.cells * len(walks), dim + 1), int),
        boundary=boundary.reshape(-1, dim + 1),
        boundary_names=mesh.boundary_names,
    )
