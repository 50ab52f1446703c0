import numpy as np
import pytest
from meshes import assert_consistent, bend, rotate_cells

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.boxes import Box, box_mesh, halve
from rheodg.runtime.mesh.patches import Patches, determinant

STEP = [Box((-1, 1), (0, 2), (2, 2)), Box((0, 0), (3, 2), (4, 4))]


def test_a_step_is_joined_and_named_by_outward_normals():
    mesh = box_mesh(STEP, scale=2)
    assert_consistent(mesh)
    counts = dict(zip(mesh.boundary_names, np.bincount(mesh.boundary[mesh.boundary >= 0]), strict=True))
    assert counts == {"xmin": 4, "xmax": 4, "ymin": 6, "ymax": 6}
    second = mesh.box == 1
    np.testing.assert_allclose(mesh.nodes[second, 0, 0], mesh.lattice[second] * [1.5, 1])


@pytest.mark.parametrize("cells", [(1, 1), (2, 1), (1, 1, 1), (2, 2, 2), (1, 2, 3)])
def test_periodic_with_few_cells_across(cells):
    dim = len(cells)
    pairs = [(f"{axis}min", f"{axis}max") for axis in "xyz"[:dim]]
    mesh = box_mesh([Box((0,) * dim, (1,) * dim, cells)], pairs)
    assert mesh.boundary_names == ()
    for axis, step in enumerate(np.eye(dim, dtype=int)):
        assert (mesh.lattice[mesh.neighbour[:, 2 * axis + 1]] == (mesh.lattice + step) % cells).all()
    for seed in range(5):
        assert_consistent(rotate_cells(mesh, np.random.default_rng(seed)), np.eye(dim))


@pytest.mark.parametrize(("dim", "codes"), [(2, 2), (3, 8)])
def test_rotated_cells_meet_in_every_orientation(dim, codes):
    mesh = box_mesh([Box((0,) * dim, (1,) * dim, (3,) * dim)])
    mesh = rotate_cells(bend(mesh, 3, lambda x: x + 0.1 * np.sin(2 * x[..., ::-1])), np.random.default_rng(0))
    assert_consistent(mesh)
    assert set(mesh.orientation[mesh.neighbour >= 0]) == set(range(codes))
    (columns,) = Patches.of_cells(mesh.nodes).tangents(np.linspace(0, 1, 3))
    assert (determinant(columns) > 0).all()


def test_halving_stops_at_an_odd_count_or_where_faces_would_not_match():
    assert halve([Box((0, 0, 0), (1, 1, 1), (10**6,) * 3)]) == ([Box((0, 0, 0), (1, 1, 1), (5**6,) * 3)], 6)
    assert halve(STEP)[1] == 1
    offset = [Box((0, 0), (1, 4), (2, 4)), Box((1, 1), (2, 3), (2, 2))]
    assert halve(offset) == (offset, 0)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Box((0.5, 0), (2, 1), (2, 2)), "overlap"),
        (Box((1, 0), (2, 1), (2, 4)), "face to face"),
        (Box((1, 0.25), (2, 1.25), (2, 2)), "face to face"),
        (Box((1, 1), (2, 2), (2, 2)), "not joined"),
        (Box((1, 0, 0), (2, 1, 1), (2, 2, 2)), "entries"),
        (Box((1, 0), (1, 1), (2, 2)), "above"),
        (Box((1, 0), (2, 1), (0, 2)), "at least 1"),
    ],
)
def test_bad_unions_are_refused(other, message):
    with pytest.raises(InputError, match=message):
        box_mesh([Box((0, 0), (1, 1), (2, 2)), other])


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (("xmin", "xmax"), "no translation"),
        (("xmin", "ymax"), "4 and 6 faces"),
        (("xmin", "xmin"), "twice"),
        (("zmin", "zmax"), "not in the mesh"),
    ],
)
def test_bad_periodic_pairs_are_refused(pair, message):
    with pytest.raises(InputError, match=message):
        box_mesh(STEP, [pair])
