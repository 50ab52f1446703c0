"""Meshes that need a repair, and those that get a refusal."""

from itertools import permutations

import numpy as np
import pytest
from mesh_files import (
    CURVED_TRIANGLE,
    HEX,
    LINE,
    POINT,
    POINTS,
    PYRAMID,
    QUAD,
    SQUARES,
    TET,
    TRIANGLE,
    load,
    write_msh,
)

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.assembly.files import read_mesh

ENDS = [(LINE, 1, (1, 4)), (LINE, 2, (3, 6))]
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


@pytest.fixture
def msh(tmp_path):
    return lambda *contents: write_msh(tmp_path / "a.msh", *contents)


def cubes(*placements):
    """Cubes (size, corner), each with its own nodes."""
    points = np.concatenate([size * np.array(CUBE) + corner for size, corner in placements])
    cells = [(HEX, 9, range(8 * i + 1, 8 * i + 9)) for i in range(len(placements))]
    return dict(enumerate(points, 1)), cells


@pytest.mark.parametrize("mirrored", [1, 2])
def test_clockwise_cells_are_reoriented(msh, mirrored):
    cells = [(kind, tag, nodes[::-1]) for kind, tag, nodes in SQUARES[:mirrored]] + SQUARES[mirrored:]
    file, report = load(msh(POINTS, cells + ENDS))
    assert report["volume"] == pytest.approx(2)
    assert report["boundaries"] == pytest.approx({"1": 1, "2": 1, "unnamed": 4})
    assert f"{mirrored} clockwise or mirrored" in file.notices[0]


def test_numbers_gaps_extras_height_and_millimetres(msh):
    points = {1000 * number + 7: (x, y, -3) for number, (x, y, _) in POINTS.items()} | {5: (9, 9, 9)}
    extras = [
        (LINE, 0, (1, 4)),
        (LINE, 5, (3, 6)),
        (LINE, 6, (2, 5)),
        (POINT, 7, (1,)),
        (QUAD, 8, (1, 2, 5, 4)),
    ]
    elements = [(kind, tag, [1000 * node + 7 for node in nodes]) for kind, tag, nodes in SQUARES + extras]
    file, report = load(
        msh(points, elements, [(1, 5, "way out"), (1, 6, "cut"), (2, 9, "fluid")]), scale=1e-3
    )
    assert (report["dimension"], report["cells"]) == (2, 2)
    assert report["boundaries"] == pytest.approx({"0": 1e-3, "way out": 1e-3, "unnamed": 4e-3})
    assert all(text in " ".join(file.notices) for text in ("z = -3", "'cut'", "1 repeated"))


def test_tag_zero_throughout_means_no_groups(msh):
    file, _ = load(msh(POINTS, [(kind, 0, nodes) for kind, _, nodes in SQUARES + ENDS]))
    assert file.mesh.boundary_names == ("unnamed",)


def test_the_smaller_group_wins_a_shared_face(msh):
    everything = [(LINE, 0, nodes) for nodes in ((1, 2), (2, 3), (3, 6), (6, 5), (5, 4), (4, 1))]
    file, report = load(msh(POINTS, SQUARES + everything + ENDS[:1], [(1, 0, "all")]))
    assert report["boundaries"] == pytest.approx({"all": 5, "1": 1})
    assert "both 'all' and '1'" in file.notices[0]


def test_parts_with_their_own_nodes_are_joined_unless_named(msh):
    points, cells = cubes((1, (0, 0, 0)), (1, (0, 0, 1)))
    assert load(msh(points, cells))[1]["boundaries"] == pytest.approx({"unnamed": 10})
    file, report = load(msh(points, [*cells, (QUAD, 1, (5, 6, 7, 8)), (QUAD, 1, (9, 10, 11, 12))]))
    assert report["boundaries"] == pytest.approx({"1": 2, "unnamed": 10})
    assert "2 pieces" in file.notices[-1]


def test_a_thin_layer_is_no_hanging_node(msh):
    points = {number: (x + 1e-3 * y, 1e-6 * y, 0) for number, (x, y, _) in POINTS.items()}
    assert load(msh(points, SQUARES))[1]["volume"] == pytest.approx(2e-6)


def test_periodic_tolerance_is_relative_to_the_cell(msh):
    def strip(size, error):
        points = POINTS | {6: (2, 1 + error, 0)}
        return msh({number: size * np.array(point) for number, point in points.items()}, SQUARES + ENDS)

    mesh = read_mesh(strip(1e4, 1e-5), [("1", "2")]).mesh
    assert mesh.boundary_names == ("unnamed",)
    heights = mesh.nodes[[0, 1], [0, 1], 1, 1] - mesh.nodes[[0, 1], [0, 1], 0, 1]
    assert heights[0] == pytest.approx(heights[1], rel=1e-14)
    with pytest.raises(InputError, match="misses its copy"):
        read_mesh(strip(1e-6, 1e-2), [("1", "2")])


def halved(elements):
    """With each quadrilateral as two triangles."""
    parts = {QUAD: [(TRIANGLE, (0, 1, 2)), (TRIANGLE, (0, 2, 3))], LINE: [(LINE, (0, 1))]}
    return [
        (part, tag, [nodes[i] for i in some]) for kind, tag, nodes in elements for part, some in parts[kind]
    ]


def test_triangles_get_the_same_repairs(msh):
    cells = halved([(QUAD, 9, (4, 5, 2, 1)), (QUAD, 9, (7, 3, 6, 8)), *ENDS])
    points = POINTS | {7: POINTS[2], 8: POINTS[5]}
    file, report = load(msh(points, [*cells, cells[0]]), periods=[(2, 0)], periodic=[("1", "2")])
    assert (report["cells"], report["boundaries"]) == (4, pytest.approx({"unnamed": 4}))
    assert all(text in " ".join(file.notices) for text in ("1 repeated", "2 clockwise", "1 pairs of faces"))
    file, report = load(msh(points, [*cells, (LINE, 3, (2, 5)), (LINE, 3, (7, 8))]))
    assert report["boundaries"]["3"] == pytest.approx(2) and "2 pieces" in file.notices[-1]
    with pytest.raises(InputError, match="'1' and '2'.*misses its copy"):
        read_mesh(msh(POINTS | {6: (2, 1.01, 0)}, halved(SQUARES + ENDS)), [("1", "2")])


def tetrahedra(*cells):
    """On the corners of the unit cube, and on 9 to 14: below it, amid its first edge, and copies."""
    points = [*CUBE, (0, 0, -1), (0.5, 0, 0), CUBE[0], CUBE[1], CUBE[3], CUBE[4]]
    return dict(enumerate(points, 1)), [(TET, 9, cell) for cell in cells]


@pytest.mark.parametrize("order", list(permutations((11, 12, 13))))
def test_a_seam_between_tetrahedra_is_closed_however_they_list_it(msh, order):
    _, report = load(msh(*tetrahedra((1, 2, 4, 5), (*order, 9))))
    assert report["boundaries"] == pytest.approx({"unnamed": 2 + 3**0.5})


HALVES = [SQUARES[0], (QUAD, 9, (2, 3, 8, 7)), (QUAD, 9, (7, 8, 6, 5))]
REFUSED = {
    "bow tie": (POINTS, [SQUARES[0], (QUAD, 9, (2, 3, 5, 6))], r"cell 102 at \(1.5, 0.5\) is tangled"),
    "dart": (POINTS | {6: (1.2, 0.2, 0)}, SQUARES, "cell 102 .* tangled"),
    "folded": (POINTS | {3: (0.5, 0, 0), 6: (0.5, 1, 0)}, SQUARES, "tangled: it lies on top"),
    "flat": (POINTS, [(TRIANGLE, 9, (1, 2, 3))], "cell 101 .* flat"),
    "collapsed": (POINTS, [(QUAD, 9, (1, 2, 5, 5))], "cell 101 .* collapsed"),
    "hanging 2D": (POINTS | {7: (1, 0.5, 0), 8: (2, 0.5, 0)}, HALVES, "cells 101 and 10[23] .*hanging"),
    "hanging, curved": (POINTS | {7: (1.01, 0.5, 0), 8: (2, 0.5, 0)}, HALVES, "hanging"),
    "hanging 3D": (*cubes((2, (0, 0, 0)), (1, (2, 1, 0))), "hanging"),
    "doubled": (*cubes((1, (0, 0, 0)), (1, (0, 0, 0))), "overlap"),
    "flat pyramid": (POINTS, [(PYRAMID, 9, (1, 2, 5, 4, 3))], "cell 101 .* flat"),
    "folded triangles": (POINTS | {3: (0.5, 0, 0), 6: (0.5, 1, 0)}, halved(SQUARES), "it lies on top"),
    "hanging triangles": (
        POINTS | {7: (1, 0.5, 0), 8: (2, 0.5, 0)},
        halved(HALVES),
        "cells 101 and .*hanging",
    ),
    "bow tie among triangles": (
        POINTS,
        [*halved(SQUARES[:1]), (QUAD, 9, (2, 3, 5, 6))],
        "cell 103 .* tangled.*split = true",
    ),
    "curled triangle": (
        {1: (0, 0, 0), 2: (1, 0, 0), 3: (0, 1, 0), 4: (0.5, 0.6, 0), 5: (0.5, 0.5, 0), 6: (0, 0.5, 0)},
        [(CURVED_TRIANGLE, 9, range(1, 7))],
        "cell 101 .* tangled",
    ),
    "flat tetrahedron": (*tetrahedra((1, 2, 3, 4)), r"cell 101 at \(0.5, 0.5, 0\) is tangled or flat"),
    "folded tetrahedra": (*tetrahedra((1, 2, 4, 5), (2, 4, 1, 7)), "it lies on top"),
    "three on a face": (*tetrahedra((1, 2, 4, 5), (1, 2, 4, 7), (1, 2, 4, 9)), "two other cells"),
    "doubled tetrahedra": (*tetrahedra((1, 2, 4, 5), (12, 11, 14, 13)), "overlap"),
    "hanging tetrahedra": (
        *tetrahedra((1, 2, 4, 5), (1, 10, 4, 9), (10, 2, 4, 9)),
        "101 and 10[23] .*hanging",
    ),
    "crossed diagonals": (*tetrahedra((1, 2, 3, 5), (1, 3, 4, 5), (1, 2, 4, 9), (2, 3, 4, 9)), "hanging"),
    "lines only": (POINTS, ENDS, "no area or volume cells"),
    "surface only": (POINTS | {3: (1, 0, 1), 6: (1, 1, 1)}, SQUARES, "no volume cells"),
    "not a number": (POINTS | {6: (2, np.nan, 0)}, SQUARES, "finite"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refusals_name_the_cause(msh, kind):
    points, elements, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read_mesh(msh(points, elements))
