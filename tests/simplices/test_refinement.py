"""Refined simplices, whose neighbours and nodes follow from their numbers, against their positions."""

from math import factorial

import numpy as np
import pytest
from simplex_meshes import scattered, wavy

from rheodg.codegen.cells.simplex.reference import Simplex, exponents
from rheodg.runtime.mesh.numbering import node_keys
from rheodg.runtime.mesh.refined import refined

CASES = [(2, 0), (2, 3), (3, 1), (3, 2)]


@pytest.mark.parametrize(("dim", "level"), CASES)
def test_neighbours_list_the_same_points_and_the_boundary_keeps_its_names(dim, level):
    coarse = scattered(dim, 2)
    mesh, cell = refined(coarse, level), coarse.cell
    links, corners = mesh.links(cells := np.arange(mesh.cells)), mesh.points(cells, cell.lattice(1))
    faces, inner = corners[:, :, cell.face_nodes(1)].swapaxes(1, 2), links.neighbour >= 0
    np.testing.assert_allclose(
        faces[inner], faces[links.neighbour[inner], links.neighbour_face[inner]], atol=1e-14
    )
    assert (links.neighbour != cells[:, None]).all() and ((links.boundary < 0) == inner).all()
    axis, side = np.divmod(links.boundary[~inner], 2)
    assert abs(faces[~inner][np.arange(len(axis)), axis] - side[:, None]).max() < 1e-14
    assert abs(np.linalg.det(corners[..., 1:] - corners[..., :1])).sum() == pytest.approx(factorial(dim))


@pytest.mark.parametrize(("dim", "level"), CASES)
def test_nodes_have_one_key_where_they_have_one_position(dim, level):
    coarse = scattered(dim, 2, 2, wavy)
    mesh = refined(coarse, level)
    keys = node_keys(coarse)(mesh, cells := np.arange(mesh.cells), 3).ravel()
    points = mesh.points(cells, coarse.cell.lattice(3)).swapaxes(1, 2).reshape(-1, dim)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    np.testing.assert_allclose(points, points[first][group], atol=1e-13)
    assert len(np.unique(points[first].round(7), axis=0)) == len(first)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 3, 6, 10])
def test_a_rule_integrates_polynomials_of_its_degree(dim, count):
    points, weights = Simplex(dim).rule(count)
    powers = exponents(dim, 2 * count - 2)[:, 1:]
    exact = [np.prod([float(factorial(p)) for p in row]) / factorial(sum(row) + dim) for row in powers]
    assert weights.min() > 0
    np.testing.assert_allclose(weights @ (points[:, None] ** powers).prod(axis=2), exact, rtol=1e-11)
