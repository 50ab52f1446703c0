"""Ways to make a test's mesh harder: randomly rotated cells and curved geometry."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.mesh.coarse import CoarseMesh, orient
from rheodg.runtime.mesh.connectivity import on_faces, orientations


def interpolate(nodes, points):
    """The positions [cell, i, j(, k), coordinate] of a tensor grid of reference points."""
    values = Cube(nodes.ndim - 2).evaluate(
        np.moveaxis(nodes, -1, 0), nodes.shape[1] - 1, points, nodes="equispaced"
    )
    return np.moveaxis(values, 0, -1)


def rotations(dim):
    """The proper rotations of the reference cell, as (new order of axes, flipped axes)."""
    return [
        (order, np.flatnonzero(flips))
        for order in permutations(range(dim))
        for flips in product((0, 1), repeat=dim)
        if np.linalg.det(np.eye(dim)[list(order)]) * (-1) ** sum(flips) > 0
    ]


def rotate_cells(mesh, rng):
    """The same mesh with its cells shuffled and each reference frame turned at random."""
    dim, faces, turns = mesh.dim, 2 * mesh.dim, rotations(mesh.dim)
    old_cell = rng.permutation(mesh.cells)
    nodes = mesh.nodes[old_cell]
    old_face = np.empty((mesh.cells, faces), int)
    # Corner numbers of a face's own, which its partner shares: these survive periodic pairs.
    labels = np.arange(mesh.cells * faces * 2 ** (dim - 1)).reshape(mesh.cells, faces, *(2,) * (dim - 1))
    for cell, face in np.argwhere(mesh.neighbour >= 0):
        theirs = labels[mesh.neighbour[cell, face], mesh.neighbour_face[cell, face]]
        labels[cell, face] = orient(theirs, mesh.orientation[cell, face], dim)
    labels = labels[old_cell]

    vertices = np.arange(2**dim).reshape(1, *(2,) * dim)
    old_corners = on_faces(vertices, dim)[0].reshape(faces, -1)
    for cell in range(mesh.cells):
        order, flipped = turns[rng.integers(len(turns))]
        nodes[cell] = np.flip(nodes[cell].transpose(*order, dim), flipped).copy()
        old_face[cell] = [2 * order[face // 2] + (face % 2 ^ (face // 2 in flipped)) for face in range(faces)]
        new_corners = on_faces(np.flip(vertices[0].transpose(order), flipped)[None], dim)[0]
        labels[cell] = [
            labels[cell, old].ravel()[np.searchsorted(old_corners[old], new)]
            for old, new in zip(old_face[cell], new_corners, strict=True)
        ]

    at = old_cell[:, None], old_face
    interior = mesh.neighbour[at] >= 0
    neighbour = np.where(interior, np.argsort(old_cell)[mesh.neighbour[at]], -1)
    neighbour_face = np.where(interior, np.argsort(old_face)[neighbour, mesh.neighbour_face[at]], -1)
    orientation = np.zeros_like(neighbour)
    for code in orientations(dim):
        same = orient(labels[neighbour, neighbour_face], code, dim) == labels
        orientation[interior & same.all(axis=tuple(range(2, dim + 1)))] = code
    return CoarseMesh(nodes, neighbour, neighbour_face, orientation, mesh.boundary[at], mesh.boundary_names)


def bend(mesh, degree, function):
    """Raises the geometry's degree and moves the nodes. `function` maps points [..., coordinate]."""
    nodes = function(interpolate(mesh.nodes, np.linspace(0, 1, degree + 1)))
    return replace(mesh, nodes=np.ascontiguousarray(nodes), box=None, lattice=None)


def assert_consistent(mesh, periods=()):
    """Both sides of each face name each other and see the same points, up to one of the periods."""
    faces = np.moveaxis(on_faces(mesh.nodes, mesh.dim), -1, 2)
    shifts = [np.zeros(mesh.dim), *(sign * np.array(period) for period in periods for sign in (1, -1))]
    assert ((mesh.neighbour >= 0) != (mesh.boundary >= 0)).all()
    assert set(mesh.boundary[mesh.boundary >= 0]) == set(range(len(mesh.boundary_names)))
    cell, face = np.nonzero(mesh.neighbour >= 0)
    across = mesh.neighbour[cell, face], mesh.neighbour_face[cell, face]
    assert (mesh.neighbour[across] == cell).all() and (mesh.neighbour_face[across] == face).all()
    for code in np.unique(mesh.orientation[cell, face]):
        gap = orient(faces[across], code, mesh.dim) - faces[cell, face]
        gap = np.moveaxis(gap[mesh.orientation[cell, face] == code], 1, -1)
        errors = [abs(gap - shift).reshape(len(gap), -1).max(axis=1) for shift in shifts]
        assert np.min(errors, axis=0).max() < 1e-11 * abs(mesh.nodes).max()
