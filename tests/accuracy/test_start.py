"""flow.start_from"""

import shutil
import tomllib

import numpy as np
import pytest
import tomli_w
from input.cases import FIXTURES, refusal
from pytest import approx
from robustness.runs import assert_same_results, channel, run
from simplex_meshes import written

import rheodg
from rheodg.case.report import describe_case
from rheodg.runtime.output import checkpoint
from rheodg.runtime.output.vtu import Frame, read_last_frame

FIRST_RELEASE = FIXTURES / "first_release"
POINTS = np.array([[0.21, 0.13], [0.87, 0.52], [1.63, 0.94]])


def couette(changes=None):
    """The flow y (1 + t), which holds on to any error in its start."""
    return channel(
        {
            "flow": {"body_force": ["y", 0], "initial_velocity": ["y", 0]},
            "boundary": {"default": {"type": "velocity", "velocity": ["y * (1 + t + head_start)", 0]}},
            "constants.head_start": 0,
            "time": {"end": 0.2, "step": 0.1},
            "output": {},
        }
        | (changes or {})
    )


def continued(source, changes=None):
    later = {"flow.initial_velocity": None, "flow.start_from": source, "constants.head_start": 0.2}
    return couette(later | (changes or {}))


def assert_goes_on(case, points=POINTS):
    state = next(iter(rheodg.Simulation(case)))
    assert state.time == approx(0.1)
    assert state.velocity_at(points) == approx(1.3 * points[:, ::-1] * [1, 0], abs=1e-7)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    run(couette(), folder)
    return folder


@pytest.mark.parametrize("changes", [{"mesh.box.cells": [3, 7]}, {"mesh.refine": 1}, {"method.degree": 3}])
def test_other_cells_and_degrees(source, changes):
    assert_goes_on(continued(source, changes))


def test_from_triangles_whose_file_is_gone_and_onto_them(source, tmp_path):
    mesh = written(tmp_path, 2, 2, 2)
    assert_goes_on(continued(source, {"mesh.file": mesh}))
    run(couette({"mesh.file": mesh}), tmp_path / "triangles")
    mesh.unlink()
    assert_goes_on(continued(tmp_path / "triangles"))


def test_from_the_first_release():
    (piece,) = read_last_frame(FIRST_RELEASE / "triangles" / "fields.pvd")
    upper = piece.points.max(axis=(0, 2, 3))[:2]
    case = continued(FIRST_RELEASE / "triangles", {"mesh.box.upper": upper})
    assert_goes_on(case, POINTS * upper / [2, 1])


def test_a_longer_domain_is_told_and_takes_the_nearest_values(source, caplog):
    assert_goes_on(continued(source, {"mesh.box.upper": [4, 1], "mesh.box.cells": [4, 2]}), POINTS * [2, 1])
    assert "50% of the mesh is outside" in caplog.text


@pytest.mark.parametrize("lacks", ["case.toml", "the checkpoint's density"])
def test_pressures_and_windkessels_keep_their_values_at_another_density(lacks, tmp_path, monkeypatch):
    """The inflow of 2/3 fills a capacitor of 0.05 from 3 toward 20/3, with a time constant of 0.5."""
    steady = {"boundary.xmin.velocity": ["4*y*(1 - y)", 0], "time.step": 0.01, "time.end": 0.1}
    first = run(channel(steady), tmp_path / "first").summary
    if lacks == "case.toml":
        (tmp_path / "first" / "case.toml").unlink()
    else:
        header = checkpoint.read_header(tmp_path / "first" / "checkpoint.h5")
        monkeypatch.setattr(checkpoint, "read_header", lambda _: header | {"density": None})
    later = steady | {"flow.start_from": tmp_path / "first", "fluid.density": 5, "mesh.box.cells": [4, 3]}
    history = run(channel(later), tmp_path / "later").history
    expected = 2 / 3 + 20 / 3 + (3 - 20 / 3) * np.exp(-(0.1 + history["time"]) / 0.5)
    assert history["pressures.xmax"] == approx(expected, rel=2e-3)
    (start,) = Frame(0, [tmp_path / "later" / "fields" / "fields_000000_0000.vtu"])
    assert start.fields["pressure"].max() == approx(first["pressures"]["xmin"], rel=0.02)


def test_without_its_checkpoint_a_windkessel_starts_afresh(source, tmp_path, caplog):
    shutil.copytree(source, tmp_path / "copy", ignore=shutil.ignore_patterns("*.h5"))
    rheodg.Simulation(channel({"flow.start_from": tmp_path / "copy"}))
    assert "start from their initial_pressure" in caplog.text


def test_onto_its_own_folder_and_resumed_without_the_source(source, tmp_path, monkeypatch):
    folder, changes = (
        shutil.copytree(source, tmp_path / "own"),
        {"output.every": 0.1, "mesh.box.cells": [3, 3]},
    )
    run(continued(source, changes), tmp_path / "whole")
    with monkeypatch.context() as killed, pytest.raises(ZeroDivisionError):
        killed.setattr("rheodg.runtime.output.folder.ResultFolder.write_history", lambda *_: 1 / 0)
        run(continued(folder, changes), folder, overwrite=True)
    run(continued(tmp_path / "gone", changes), folder, resume=True)
    assert_same_results(folder, tmp_path / "whole")


def test_the_path_is_relative_to_the_case_file_and_is_saved(source, tmp_path):
    tables = tomllib.loads(continued(source).to_toml())
    tables["flow"]["start_from"] = "..\\earlier"
    shutil.copytree(source, tmp_path / "earlier")
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "next.toml").write_text(tomli_w.dumps(tables))
    assert_goes_on(rheodg.Case.load(tmp_path / "cases" / "next.toml"))


def test_bad_sources_are_refused_before_any_work(source, tmp_path, monkeypatch):
    monkeypatch.delattr("rheodg.launch.set_up")
    (piece,) = (shutil.copytree(source, tmp_path / "cut") / "fields").glob("*.vtu")
    piece.write_bytes(piece.read_bytes()[:5000])
    for case, cause in [
        (continued(tmp_path / "absent"), "there is no folder"),
        (continued(tmp_path), "has no frame"),
        (continued(tmp_path / "cut"), "cannot be read"),
        (continued(FIRST_RELEASE / "tetrahedra"), "is 3D, and this mesh 2D"),
        (continued(source, {"mesh.scale": 0.1}), "hardly overlap"),
        (continued(source, {"mesh.scale": 10}), "hardly overlap"),
        (continued(source, {"mesh.map": ["x + 3", "y"]}), "hardly overlap"),
    ]:
        for message in refusal(rheodg.run, case, tmp_path / "out"), refusal(describe_case, case):
            assert "flow.start_from: " in message and cause in message
    assert not (tmp_path / "out").exists()
    both = {"flow.start_from": source, "flow.initial_velocity": [1, 0]}
    assert "takes the place of initial_velocity" in refusal(channel, both)
