"""Files and boxes as triangles and tetrahedra. `load` checks that both cells list each face alike."""

from itertools import product

import gmsh
import numpy as np
import pytest
from mesh_files import (
    HEX,
    POINTS,
    PRISM,
    QUAD,
    TET,
    TRIANGLE,
    assert_bulged,
    assert_consistent,
    bulge,
    gmsh_model,
    load,
    move_nodes,
    write_block,
    write_msh,
)

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.assembly.files import read_mesh
from rheodg.runtime.mesh.boxes import SIDES, Box, box_mesh
from rheodg.runtime.mesh.kuhn import as_simplices
from rheodg.runtime.mesh.report import describe, mesh_digest

PAIRS = list(zip(SIDES[::2], SIDES[1::2]))
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


@pytest.mark.parametrize("cells", [(1, 1), (2, 3), (1, 1, 1), (1, 2, 3)])
@pytest.mark.parametrize("pairs", [0, 2])
def test_boxes(cells, pairs):
    dim = len(cells)
    mesh = as_simplices(box_mesh([Box((0,) * dim, (1,) * dim, cells)], PAIRS[:pairs]))
    assert_consistent(mesh, np.eye(dim))
    report = describe(mesh)
    assert (mesh.cells, mesh.box, mesh.lattice) == (np.prod(cells) * dim * (dim - 1), None, None)
    assert report["volume"] == pytest.approx(1)
    assert report["boundaries"] == pytest.approx(dict.fromkeys(SIDES[2 * pairs : 2 * dim], 1))
    with pytest.raises(ValueError, match="boxes"):
        as_simplices(mesh)


@pytest.mark.parametrize(("shape", "cells"), [("triangle", 8), ("tet", 48), ("prism", 48)])
@pytest.mark.parametrize(("order", "mirror"), [(2, 1), (3, -1)])
def test_curved_elements_keep_their_names_and_shape(tmp_path, shape, cells, order, mirror):
    file, report = load(
        write_block(tmp_path / "a.msh", shape, order, lambda x: np.multiply(bulge(x), [mirror, 1, 1]))
    )
    assert (file.mesh.is_simplicial, file.mesh.cells) == (True, cells)
    assert_bulged(report)
    assert any("split" in notice for notice in file.notices) == (shape == "prism")


@pytest.mark.parametrize(("bend", "degree"), [(0, 1), (1e-4, 2)])
def test_straight_cells_in_single_precision_get_degree_one(tmp_path, bend, degree):
    def moved(point):
        return np.float32(point / 3 + 0.7 + bend * point[0] ** 2)

    path = write_block(tmp_path / "a.msh", "tet", 2, moved)
    assert read_mesh(path).mesh.degree == degree
    assert read_mesh(path, split=True).mesh.degree == 2


def write_mixed(path, order, incomplete=0, function=bulge):
    """The unit cube: hexahedra and prisms below z = 1/2, pyramids and tetrahedra above."""
    with gmsh_model(MeshSizeMin=0.5, SecondOrderIncomplete=incomplete) as model:
        squares = [(2, model.occ.addRectangle(x, 0, 0, 0.5, 1)) for x in (0, 0.5)]
        model.occ.extrude(squares, 0, 0, 0.5, [1], recombine=True)
        model.occ.addBox(0, 0, 0.5, 1, 1, 0.5)
        model.occ.removeAllDuplicates()
        model.occ.synchronize()
        model.mesh.setRecombine(2, model.getEntitiesInBoundingBox(0.4, -0.1, -0.1, 1.1, 1.1, 0.1, 2)[0][1])
        volumes = model.getEntities(3)
        sides = {
            tag: model.getBoundingBox(2, tag)[::3] for _, tag in model.getBoundary(volumes, oriented=False)
        }
        names = {
            tag: "left" if x[1] < 0.1 else "right" if x[0] > 0.9 else "other walls"
            for tag, x in sides.items()
        }
        for name in sorted(set(names.values())):
            model.addPhysicalGroup(2, [tag for tag in names if names[tag] == name], name=name)
        model.addPhysicalGroup(3, [tag for _, tag in volumes], name="fluid")
        model.mesh.generate(3)
        gmsh.option.setNumber("General.AbortOnError", 0)
        model.mesh.setOrder(order)
        move_nodes(model, function)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1), (3, 0), (4, 0)])
def test_all_four_shapes_together(tmp_path, order, incomplete, split):
    def curved(point):  # keeps volumes and x = const
        x, y, z = point
        return [x, y + (order > 1) * x * x / 2, z]

    file, report = load(write_mixed(tmp_path / "a.msh", order, incomplete, curved), split=split)
    assert all(f" {shape}" in file.notices[0] for shape in ("hex", "prism", "pyramid", "tet"))
    assert (file.mesh.is_simplicial, file.mesh.degree, len(file.notices)) == (not split, order, 1)
    walls = 2 + (np.sqrt(2) + np.arcsinh(1) if order > 1 else 2)
    assert report["volume"] == pytest.approx(1, rel=1e-10)
    assert report["boundaries"] == pytest.approx({"left": 1, "right": 1, "other walls": walls}, rel=1e-9)


def test_all_four_shapes_from_abaqus(tmp_path):
    _, report = load(write_mixed(tmp_path / "a.inp", 1, function=lambda x: x))
    assert report["boundaries"] == pytest.approx({"left": 1, "right": 1, "other_walls": 4})


def test_faces_meet_where_the_shape_is_no_polynomial(tmp_path):
    path = write_mixed(tmp_path / "a.msh", 3, function=lambda x: x + 0.05 * np.sin(3 * np.roll(x, 1) + x))
    assert set(load(path)[0].mesh.boundary_names) == {"left", "right", "other walls"}


def test_incomplete_cubic_pyramids_are_refused(tmp_path):
    with pytest.raises(InputError, match="SecondOrderIncomplete = 0"):
        read_mesh(write_mixed(tmp_path / "a.msh", 3, incomplete=1))


def write_grid(path, cells, place, rng, share_of_prisms=0.5):
    """Columns of hexahedra, or of pairs of prisms, with named sides. Numbers and cells come in any order."""
    numbers = 1 + rng.permutation(np.prod(np.add(cells, 1))).reshape(np.add(cells, 1))
    points = {numbers[at]: place(np.array(at, float)) for at in np.ndindex(numbers.shape)}
    is_halved = rng.random(cells[:2]) < share_of_prisms
    is_halved[0, 0] = True
    elements = []
    for at in np.ndindex(cells):
        corners = numbers[tuple(np.add(at, CORNERS).T)].reshape(2, 4)
        parts = [corners[:, :3], corners[:, [0, 2, 3]]] if is_halved[at[:2]] else [corners]
        for part in (np.roll(part, rng.integers(4), axis=1)[:: rng.choice([1, -1])] for part in parts):
            elements.append((HEX if part.size == 8 else PRISM, 9, part.ravel()))
        for axis, end in product(range(3), (0, 1)):
            if at[axis] == end * (cells[axis] - 1):
                side = corners.ravel()[np.array(CORNERS)[:, axis] == end]
                faces = [part[end] for part in parts] if axis == 2 else [side[[0, 1, 3, 2]]]
                elements += [
                    (QUAD if len(face) == 4 else TRIANGLE, 1 + 2 * axis + end, face) for face in faces
                ]
    names = [(2, tag, name) for tag, name in enumerate(SIDES, 1)]
    return write_msh(path, points, [elements[i] for i in rng.permutation(len(elements))], names)


@pytest.mark.parametrize("cells", [(1, 1, 1), (2, 1, 2), (2, 2, 2), (3, 4, 1)])
def test_periodic_pairs_match_after_the_cut(tmp_path, cells):
    frame = np.random.default_rng(sum(cells)).standard_normal((3, 3))
    periods = frame * np.array(cells)[:, None]

    def read(error, **options):
        rng, noise = np.random.default_rng(1), np.random.default_rng(2)
        path = write_grid(tmp_path / "a.msh", cells, lambda at: at @ frame + error * noise.random(3), rng)
        return read_mesh(path, PAIRS, **options).mesh

    mesh = read(0)
    assert_consistent(mesh, periods)
    assert describe(mesh)["volume"] == pytest.approx(abs(np.linalg.det(periods)))
    assert mesh.boundary_names == ()
    other = read(1e-9, scale=1e-3)
    assert (other.neighbour == mesh.neighbour).all()
    np.testing.assert_allclose(1e3 * other.nodes, mesh.nodes, atol=1e-8)


def test_thin_layers_on_a_twisted_wall_do_not_fold(tmp_path):
    rng = np.random.default_rng(0)
    jitter = np.pad(rng.uniform(-0.2, 0.2, (11, 11, 2)), [(1, 1), (1, 1), (0, 0)])

    def place(at):
        x, y = (at[:2] + jitter[int(at[0]), int(at[1])]) / 6 - 1
        return np.array([x, y, 2 * x * y]) + 1e-3 * at[2] * np.array([-2 * y, -2 * x, 1])

    _, report = load(write_grid(tmp_path / "a.msh", (12, 12, 20), place, rng, share_of_prisms=0.1))
    assert report["volume"] == pytest.approx(0.02 * (4 + 32 / 3), rel=1e-2)  # the integral of 1 + 4 r^2


def test_distorted_hexahedra_get_a_cut_that_does_not_fold(tmp_path):
    rng = np.random.default_rng(0)

    def place(at):
        return at + (at % 6 > 0).all() * rng.uniform(-0.38, 0.38, 3)

    _, report = load(write_grid(tmp_path / "a.msh", (6, 6, 6), place, rng, share_of_prisms=0))
    assert report["volume"] == pytest.approx(6**3, rel=1e-12)


def test_the_order_that_checkpoints_rely_on(tmp_path):
    """Cells keep the order of their numbers. Vertices are sorted by their first appearance."""
    points = dict(enumerate(CORNERS, 1))
    mesh = read_mesh(
        write_msh(tmp_path / "a.msh", points, [(TET, 9, (5, 4, 2, 1)), (TET, 9, (7, 2, 5, 4))])
    ).mesh
    assert mesh.nodes.tolist() == [[list(points[n]) for n in cell] for cell in ((5, 4, 2, 1), (5, 4, 2, 7))]
    # A quadrilateral is cut from its lower left corner.
    mesh = read_mesh(
        write_msh(tmp_path / "b.msh", POINTS, [(TRIANGLE, 9, (2, 3, 5)), (QUAD, 9, (5, 4, 1, 2))])
    ).mesh
    expected = ((1, 5, 4), (1, 5, 2), (5, 2, 3))
    assert mesh.nodes.tolist() == [[list(POINTS[n][:2]) for n in cell] for cell in expected]


def test_the_numbers_of_nodes_do_not_matter(tmp_path):
    def digest(numbers):
        elements = [(QUAD, 9, numbers[[0, 1, 4, 3]]), (TRIANGLE, 9, numbers[[1, 2, 4]])]
        return mesh_digest(
            read_mesh(write_msh(tmp_path / "a.msh", dict(zip(numbers, POINTS.values())), elements)).mesh
        )

    assert digest(np.arange(1, 7)) == digest(np.array([60, 2, 31, 7, 1, 9]))
