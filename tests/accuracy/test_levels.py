"""Runs with method.accuracy."""

import runpy
import shutil
import signal
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from input.cases import refusal
from pytest import approx
from robustness.runs import assert_same_results, frame_times, run, summary

import rheodg
from rheodg.accuracy.verdict import Verdict
from rheodg.runtime.output.history import flatten
from rheodg.runtime.output.record import Record

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "accuracy.py"))


@cache
def _study(name):
    return BENCHMARK["STUDIES"][name]()


def study(name, accuracy, changes=None):
    case, truth = _study(name)
    return case.changed({"method.accuracy": accuracy} | (changes or {})), truth


def assert_estimates_hold(found, truth):
    for path, (error, estimate) in BENCHMARK["true_errors"](found, truth).items():
        assert error <= estimate, path


def settings(found, *keys):
    return [tuple(level[key] for key in keys) for level in found["accuracy"]["levels"]]


def with_memory_for(monkeypatch, dofs):
    """Of a steady flow on a box."""
    monkeypatch.setattr("rheodg.case.memory.memory_limit", lambda: int(dofs * 2100 / 0.8))


def test_degrees_that_agree_on_a_yield_surface_are_doubted():
    """Degrees 2, 3 and 4 all miss the regularization's layer at the face."""
    case, truth = study("bingham-on-face", 1e-2)
    assert_estimates_hold(rheodg.run(case).summary, truth)


def test_a_steady_flow_reaches_it(tmp_path, capsys):
    case, truth = study("carreau", 1e-2)
    found = run(case, tmp_path).summary
    assert found == summary(tmp_path) and found["status"] == "completed"
    assert max(flatten(found["errors_estimated"]).values()) <= 1e-2
    assert_estimates_hold(found, truth)
    assert {"probes.inner.velocity.1", "flow_rates.ymin"} <= found["accuracy"]["zeros"].keys()
    assert "probes.inner.velocity.0" not in found["accuracy"]["zeros"]

    (degree,) = settings(found, "degree")[-1]
    assert tomllib.loads((tmp_path / "case.toml").read_text())["method"]["degree"] == degree
    assert len(frame_times(tmp_path)["fields.pvd"]) == 1
    from_rest = rheodg.run(case.changed({"method.accuracy": None, "method.degree": degree})).summary
    assert found["steps"] < from_rest["steps"]
    (line,) = (
        line for line in capsys.readouterr().err.splitlines() if line.startswith("wall_shear.ymin.mean")
    )
    assert line.split()[1:] == ["1", f"{found['errors_estimated']['wall_shear']['ymin']['mean']:.1e}"]


def test_the_memory_stops_it_at_a_corner(monkeypatch):
    case, truth = study("corner", 1e-3, {"output.wall_shear": ["ledge"]})
    with_memory_for(monkeypatch, 12 * 66)
    found = rheodg.run(case).summary
    assert (found["status"], settings(found, "degree")[-1]) == ("inaccurate", (4,))
    assert_estimates_hold(found, truth)
    assert np.abs(found["accuracy"]["too_coarse"][0]) == approx(0.25)  # a cell at the corner
    assert all(
        text in found["warnings"][0] for text in ("was not reached", "GB of memory", "too coarse near (")
    )


def test_with_memory_for_one_level_nothing_is_claimed(monkeypatch, tmp_path):
    with_memory_for(monkeypatch, 8 * 23)
    assert run(study("carreau", 0.5)[0], tmp_path).summary["status"] == "inaccurate"
    assert summary(tmp_path)["errors_estimated"]["kinetic_energy"] is None


def test_past_the_highest_degree_the_mesh_is_refined_until_that_is_hopeless(monkeypatch):
    monkeypatch.setattr("rheodg.accuracy.ladder.MAX_DEGREE", 3)
    with_memory_for(monkeypatch, 1e5)
    case, truth = study("corner", 1e-5)
    found = rheodg.run(case).summary
    assert settings(found, "degree", "refine") == [(2, 0), (3, 0), (3, 1), (3, 2)]
    assert_estimates_hold(found, truth)
    assert found["status"] == "inaccurate" and "falls too slowly" in found["warnings"][0]


def test_a_level_that_fails_gives_way_to_the_next_or_the_one_before(monkeypatch, tmp_path):
    add_step, failing = Record.add_step, {4}

    def add_or_fail(record, flow, values):
        if flow.problem.method.degree in failing:
            raise rheodg.Diverged("The solve failed.\nSome advice.")
        add_step(record, flow, values)

    monkeypatch.setattr(Record, "add_step", add_or_fail)
    case, truth = study("carreau", 0.02)
    assert settings(rheodg.run(case).summary, "degree")[:3] == [(2,), (3,), (6,)]
    failing.add(6)
    found = run(case, tmp_path).summary
    assert (found["status"], settings(found, "degree")) == ("inaccurate", [(2,), (3,)])
    assert_estimates_hold(found, truth)
    assert "the run with degree 6 failed: The solve failed." in found["warnings"][0]
    failing.update([2, 3])
    with pytest.raises(rheodg.Diverged, match="Some advice"):
        rheodg.run(case)


def test_only_the_step_shrinks_where_the_cells_hold_the_flow():
    """Between two mirrors the fluid moves as one, with the integral of the force. Only max_step binds."""
    case = BENCHMARK["channel"]({"law": "newtonian", "nu": 0.1}, 2, "cos(9*t)", {"end": 0.3, "courant": 50})
    found = rheodg.run(case.changed({"boundary.default.type": "symmetry", "method.accuracy": 4e-3})).summary
    assert found["status"] == "completed" and max(settings(found, "degree")) == (4,)
    assert found["steps"] > 100
    assert_estimates_hold(found, {"probes.inner.velocity.0": np.sin(2.7) / 9, "probes.inner.velocity.1": 0})


@pytest.fixture(scope="module")
def unsteady(tmp_path_factory):
    """Each level starts from an earlier result, which holds the initial velocity."""
    source, whole = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("whole")
    case, truth = BENCHMARK["oscillating"]({"end": 0.3, "step": 0.02}, nu=1, start=1)
    run(case.changed({"method.degree": 4, "mesh.refine": 1, "time.end": 1e-9}), source)
    case = case.changed({"flow.start_from": source, "method.accuracy": 0.03, "output.every": 0.1})
    return case, truth, source, whole, run(case, whole).summary


def test_an_unsteady_flow_reaches_it(unsteady):
    _, truth, _, whole, found = unsteady
    assert found["status"] == "completed"
    assert_estimates_hold(found, truth)
    assert len(frame_times(whole)["fields.pvd"]) == 4


def test_stopping_in_a_level_or_between_two_loses_nothing(unsteady, tmp_path, monkeypatch):
    case, _, source, whole, found = unsteady
    folder = shutil.copytree(source, tmp_path / "own")
    case = case.changed({"flow.start_from": folder})
    assert run(case, folder, overwrite=True, stop_after=6).summary["status"] == "interrupted"
    assert "[time]" in refusal(lambda: run(case.changed({"time.end": 0.4}), folder, resume=True))
    with monkeypatch.context() as patch:
        judge = Verdict.__init__
        patch.setattr(
            Verdict, "__init__", lambda *given: judge(*given) or signal.raise_signal(signal.SIGTERM)
        )
        assert run(case, folder, resume=True).summary["status"] == "interrupted"
    with monkeypatch.context() as killed, pytest.raises(ZeroDivisionError):
        killed.setattr("rheodg.accuracy.search.Search.origin", lambda *_: 1 / 0)
        run(case, folder, resume=True)
    again = run(rheodg.Case.load(folder / "case.toml"), folder, resume=True).summary
    assert again["accuracy"]["levels"] == found["accuracy"]["levels"]
    assert_same_results(folder, whole)


def test_resuming_goes_on_to_a_finer_accuracy(tmp_path, capsys):
    case, _ = study("carreau", 0.5)
    first = run(case, tmp_path).summary
    capsys.readouterr()
    finer = run(case.changed({"method.accuracy": 1e-3}), tmp_path, resume=True).summary
    assert "Level 1" not in capsys.readouterr().err
    assert len(finer["accuracy"]["levels"]) > len(first["accuracy"]["levels"])
    run(case.changed({"method.accuracy": None}), tmp_path, overwrite=True)
    assert "without method.accuracy" in refusal(lambda: run(case, tmp_path, resume=True))


def test_steps_that_fail_are_shortened(monkeypatch):
    """Before the case's own step, and again where a higher degree needs shorter ones."""
    add_step = Record.add_step

    def add_or_fail(record, flow, values):
        if flow.dt > (0.003 if flow.problem.method.degree > 2 else 0.02):
            raise rheodg.Diverged("The solve failed.")
        add_step(record, flow, values)

    monkeypatch.setattr(Record, "add_step", add_or_fail)
    case, truth = BENCHMARK["oscillating"]({"end": 0.128, "step": 0.016}, nu=1)
    found = rheodg.run(case.changed({"method.accuracy": 0.1})).summary
    assert settings(found, "degree", "steps")[:5] == [(2, 8), (2, 16), (2, 32), (2, 64), (3, 64)]
    assert found["status"] == "completed"
    assert_estimates_hold(found, truth)
