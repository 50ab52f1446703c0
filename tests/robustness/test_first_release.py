"""Result folders of the first release, which split triangles and tetrahedra, and new ones beside them."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import rheodg
from rheodg.runtime.output.picture.report import draw
from rheodg.runtime.output.vtu import read_last_frame

MU = 0.2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("rheodg.simulation.ResultFolder.write_report", lambda self: None)  # it is slow
    return shutil.copytree(Path(__file__).parents[1] / "fixtures" / "first_release", tmp_path / "copy")


def resume(case, output, end, changes=None):
    """Were the run to start afresh, its start would spoil it."""
    case = rheodg.Case.load(case, {"time.end": end, "flow.initial_velocity": None, **(changes or {})})
    result = rheodg.run(case, output, resume=True)
    times = np.arange(0.1, end + 0.05, 0.1)
    assert result.history["time"] == approx(times)
    assert result.history["wall_shear.floor.mean"] == approx(MU * (1 + times))
    for wall in read_last_frame(output / "wall.pvd"):
        assert wall.fields["time_averaged_wall_shear_stress"] == approx(MU * (1 + end / 2))
    saved = tomllib.loads((output / "case.toml").read_text())
    return result.summary["cells"], saved["method"]["degree"], saved["mesh"]["split"]


@pytest.mark.parametrize("case", ["{}.toml", "{}/case.toml"])
@pytest.mark.parametrize(("name", "cells"), [("triangles", 6), ("tetrahedra", 8)])
def test_it_resumes_as_it_ran_and_then_again(name, cells, case, folder):
    for end in (0.3, 0.4):
        assert resume(folder / case.format(name), folder / name, end) == (cells, 3, True)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_it_plots(name, folder):
    assert draw(folder / name).read_bytes().startswith(b"\x89PNG")


def test_a_case_that_asks_for_whole_cells_is_told_why_it_cannot_resume(folder):
    with pytest.raises(rheodg.InputError, match="another mesh, or with mesh.split = true"):
        resume(folder / "triangles.toml", folder / "triangles", 0.3, {"mesh.split": False})


def test_a_new_folder_resumes_on_whole_cells(folder):
    rheodg.run(rheodg.Case.load(folder / "tetrahedra.toml"), folder / "new")
    for case, end in {"tetrahedra.toml": 0.3, "new/case.toml": 0.4}.items():
        assert resume(folder / case, folder / "new", end) == (2, 2, False)
