"""Which cells and which degree a case gets on a mesh of triangles or tetrahedra."""

import tomllib

import pytest
from input.cases import ARTERIES, FIXTURES, needs_arteries, refusal
from pytest import approx

from rheodg import Case
from rheodg.case.report import describe_case

FOLDER = FIXTURES / "first_release"
SHEARED = ["x + 0.1*y^2", "2*y", "z"]


def case(name, changes=None):
    return Case.load(FOLDER / f"{name}.toml", changes)


@pytest.mark.parametrize(
    ("name", "changes", "cells", "degree", "split"),
    [
        ("tetrahedra", {}, 2, 2, False),
        ("tetrahedra", {"method.degree": 3}, 2, 3, False),
        ("tetrahedra", {"method.degree": 5}, 2, 5, False),
        ("tetrahedra", {"method.degree": 6}, 8, 6, True),
        ("tetrahedra", {"mesh.split": True}, 8, 3, True),
        ("tetrahedra", {"mesh.map": SHEARED}, 2, 3, False),
        ("triangles", {}, 2, 3, False),
        ("triangles", {"mesh.split": True, "method.degree": 6}, 6, 6, True),
    ],
)
def test_cells_and_degree_and_their_saved_form(name, changes, cells, degree, split, caplog):
    chosen = case(name, changes)
    before, problem, after = chosen.to_toml(), chosen.problem(), chosen.to_toml()
    assert (problem.mesh.cells, problem.method.degree) == (cells, degree)
    assert ("runs as with mesh.split" in caplog.text) == (split and "mesh.split" not in changes)
    assert type(chosen.method.degree) is int
    saved = tomllib.loads(after)
    assert (saved["method"]["degree"], saved["mesh"]["split"]) == (degree, split)
    for text in (before, after):
        again = Case.from_dict(tomllib.loads(text)).problem()
        assert (again.mesh.cells, again.method.degree) == (cells, degree)


@pytest.mark.parametrize(("name", "dim", "volume"), [("triangles", 2, 1), ("tetrahedra", 3, 0.5)])
def test_check_measures_simplices_that_a_map_has_moved(name, dim, volume):
    report = describe_case(case(name, {"mesh.map": SHEARED[:dim], "mesh.refine": 1}))
    assert (report["cells"], report["volume"]) == (2 * 2**dim, approx(2 * volume))
    assert report["boundaries"]["floor"] == approx(volume)
    for wrong in ("-x", "abs(x - 0.5)"):
        changes = {"mesh.map": [wrong, "y", "z"][:dim], "mesh.refine": 1}
        assert "folds or mirrors" in refusal(describe_case, case(name, changes))


def test_where_is_checked_at_the_centres_of_refined_triangles():
    def corner(x, refine):
        where = f"y < 1e-9 and abs(x - {x}) + abs(z - {x}) < 1e-9"
        changes = {"boundary.corner": {"type": "wall", "where": where}, "mesh.refine": refine}
        return describe_case(case("tetrahedra", changes))

    assert corner("1/3", 0) and corner("1/6", 1)
    assert "holds at the centre of no" in refusal(corner, "1/6", 0)


def test_a_law_is_sampled_inside_the_simplices():
    """The tetrahedra leave out the corner (1, 1, 0) of their bounding box."""
    assert case("tetrahedra", {"fluid": {"law": "expression", "nu": "1.01 - x - y + z"}}).problem()
    negative = {"fluid": {"law": "expression", "nu": "0.9 - x - y + z"}}
    assert "fluid" in refusal(lambda: case("tetrahedra", negative).problem())


@needs_arteries
@pytest.mark.parametrize("part", ["", "mesh-complete.mesh.vtu"])
def test_a_simvascular_folder(part):
    folder = ARTERIES / "pipe" / "mesh-complete"
    pipe = case("tetrahedra", {"mesh.file": folder / part, "output.wall_shear": ["lumen_wall"]})
    assert set(pipe.files()) == {file for file in folder.resolve().rglob("*") if file.is_file()}
    problem = pipe.problem()
    assert (problem.mesh.cells, problem.method.degree) == (11208, 2)
