"""The run loop and the result folder, with stand-ins for the solver."""

import json
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from output.doubles import Case, file_size_limit, on_ranks

from rheodg import job, launch, stopping
from rheodg.runtime.errors import Diverged, InputError, RunError
from rheodg.runtime.output import folder as folder_module
from rheodg.runtime.output.history import read_table
from rheodg.runtime.output.plan import Line, OutputPlan
from rheodg.runtime.schemes.problem import Method
from rheodg.simulation import Simulation, run

pytestmark = pytest.mark.usefixtures("stand_ins")

PLAN = OutputPlan(
    every=0.3,
    checkpoint_every=0.4,
    probes={"p": (0, 0)},
    wall_shear=("wall",),
    lines={"a/b": Line((0, 0), (0.6, 0.8), 3)},
)
CASE = Case(plan=PLAN)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def check_whole(folder, steps=10, frames=(0, 3, 6, 9, 10)):
    """Every row and frame once, with the stand-ins' exact values, and no stray file."""
    history, n = read_table(folder / "history.csv"), np.arange(1, steps + 1)
    assert history["time"] == pytest.approx(0.1 * n)
    assert np.array_equal(history["kinetic_energy"], 91 * n)
    assert np.array_equal(history["forces.wall.0"], 91 * n * (n + 1) / 2)
    last = summary(folder)
    assert (last["status"], last["steps"], last["kinetic_energy"]) == ("completed", steps, 91 * steps)
    assert last["iterations"]["pressure"] == (steps + 1) / 2
    listed = set()
    for series in ("fields.pvd", "wall.pvd"):
        entries = list(ElementTree.parse(folder / series).iter("DataSet"))
        assert [float(entry.get("timestep")) for entry in entries] == pytest.approx(0.1 * np.array(frames))
        for index in (folder / entry.get("file") for entry in entries):
            listed |= {index.name, *(piece.get("Source") for piece in ElementTree.parse(index).iter("Piece"))}
    assert {path.name for path in (folder / "fields").iterdir()} == listed
    assert not list(folder.glob("*.partial"))


def test_a_run_fills_its_folder(tmp_path, capsys):
    result = run(CASE, tmp_path / "new" / "out")
    folder = tmp_path / "new" / "out"
    check_whole(folder)
    assert result.summary == summary(folder)
    assert result.summary["probes"] == {"p": {"velocity": [1, 2], "pressure": None, "nu": 1}}
    assert result.summary["throughput"] == pytest.approx(246 * 10 / result.summary["seconds"]["stepping"])
    np.testing.assert_equal(result.history, read_table(folder / "history.csv"))
    assert list(result.history)[:5] == ["time", "dt", "courant", "divergence", "kinetic_energy"]
    line = read_table(folder / result.summary["lines"]["a/b"])
    assert line["distance"] == pytest.approx([0, 0.5, 1])
    assert line["velocity.0"] == pytest.approx([0, 0.8, 1.6])
    printed = capsys.readouterr()
    assert not printed.out
    for words in (
        "246 DoFs",
        "1 rank,",
        "SIMD width 8",
        "step 1  t = 0.1",
        "100%  step 10",
        "pressure",
        "Completed",
    ):
        assert words in printed.err


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "NO_COLOR": "1", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    run(CASE)
    assert "━" * 16 + " 100%" in capsys.readouterr().err


def test_without_a_folder_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(CASE).summary["kinetic_energy"] == 910
    assert not list(tmp_path.iterdir())


def test_by_default_only_the_last_step_is_a_frame(tmp_path):
    run(Case(plan=OutputPlan(wall_shear=("wall",))), tmp_path)
    check_whole(tmp_path, frames=[10])


def test_stepping_by_hand():
    states = []
    for state in Simulation(Case(end=0.3)):
        assert state.velocity_at([[0.5, 1]]) == pytest.approx(np.array([[1 + state.time, -0.5]]))
        assert state.pressure_at([0.5, 0.5]) == 0.25
        states.append(state)
    assert [state.values["kinetic_energy"] for state in states] == [91, 182, 273]
    with pytest.raises(InputError, match="moved on"):
        states[0].velocity_at([[0, 0]])
    with pytest.raises(InputError, match=r"\(n, 2\)"):
        states[-1].velocity_at([[0, 0, 0]])


@pytest.mark.parametrize(
    ("case", "options", "reason"),
    [
        (CASE, {}, "already holds results"),
        (CASE, {"resume": True, "overwrite": True}, "one of the two"),
        (Case(end=0.5), {"resume": True}, "past time.end"),
        (Case(changes={"mesh": "other"}), {"resume": True}, "another mesh"),
        (Case(changes={"refine": 1}), {"resume": True}, "mesh.refine = 0, and the case has 1"),
        (Case(changes={"map": (1, 2)}), {"resume": True}, "mesh.map = none"),
        (Case(changes={"method": Method(degree=4)}), {"resume": True}, "method.degree = 3"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, case, options, reason):
    run(CASE, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=reason):
        run(case, tmp_path, **options)
    assert contents(tmp_path) == before


def test_results_without_their_checkpoint_are_not_resumed_over(tmp_path):
    run(CASE, tmp_path)
    (tmp_path / "checkpoint.h5").unlink()
    with pytest.raises(InputError, match="no checkpoint"):
        run(CASE, tmp_path, resume=True)
    check_whole(tmp_path)


def test_overwriting_waits_for_the_set_up_and_spares_other_files(tmp_path, monkeypatch):
    def refuse(*_):
        raise InputError("a probe lies outside")

    run(CASE, tmp_path)
    theirs = ["notes.txt", "line_measured.csv", "fields/fields_mine.vtu"]
    for name in theirs:
        (tmp_path / name).touch()
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="outside"):
        patch.setattr(launch, "set_up", refuse)
        run(CASE, tmp_path, overwrite=True)
    assert contents(tmp_path) == before

    run(Case(end=0.2), tmp_path, overwrite=True)
    ours = "case.toml checkpoint.h5 fields.pvd history.csv summary.json"
    frame = ["fields/fields_000002.pvtu", "fields/fields_000002_0000.vtu"]
    assert set(contents(tmp_path)) == {tmp_path / name for name in (*theirs, *ours.split(), *frame)}


def test_a_users_file_in_the_way_is_kept(tmp_path):
    (tmp_path / "case.toml").write_text("# mine")
    with pytest.raises(InputError, match="of your own"):
        run(CASE, tmp_path, overwrite=True)
    with pytest.raises(InputError, match="not a folder"):
        run(CASE, tmp_path / "case.toml" / "out")
    assert contents(tmp_path) == {tmp_path / "case.toml": b"# mine"}


def test_two_runs_do_not_share_a_folder(tmp_path, monkeypatch):
    def second_run(flow):
        with pytest.raises(InputError, match="Another run"):
            run(CASE, tmp_path, overwrite=True)

    monkeypatch.setattr(folder_module, "LOCK_PATIENCE", 0)
    run(replace(CASE, after_step=second_run), tmp_path)
    check_whole(tmp_path)


def test_resuming_extends_the_end_and_doubles_nothing(tmp_path):
    run(replace(CASE, end=0.6), tmp_path)
    for _ in range(2):
        assert len(run(CASE, tmp_path, resume=True).history["time"]) == 10
        check_whole(tmp_path)


def test_the_checkpoint_alone_is_enough(tmp_path):
    run(replace(CASE, end=0.6), tmp_path / "a")
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a" / "checkpoint.h5", tmp_path / "b")
    run(CASE, tmp_path / "b", resume=True)
    check_whole(tmp_path / "b", frames=(9, 10))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_with_a_checkpoint(tmp_path, number):
    handler = signal.getsignal(number)
    run(replace(CASE, after_step=lambda flow: flow.steps == 5 and signal.raise_signal(number)), tmp_path)
    assert (summary(tmp_path)["status"], summary(tmp_path)["steps"]) == ("interrupted", 5)
    assert signal.getsignal(number) == handler
    taken = []
    run(replace(CASE, after_step=lambda flow: taken.append(flow.steps)), tmp_path, resume=True)
    assert taken == [6, 7, 8, 9, 10]
    check_whole(tmp_path)


def test_only_a_later_ctrl_c_ends_the_run_at_once(tmp_path, monkeypatch):
    def signal_twice(flow):
        for _ in range(2 * (flow.steps == 5)):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(stopping, "ECHO", 1000)
    assert run(replace(CASE, after_step=signal_twice), tmp_path).summary["steps"] == 5
    monkeypatch.setattr(stopping, "ECHO", 0)
    with pytest.raises(KeyboardInterrupt):
        run(replace(CASE, after_step=signal_twice), tmp_path, overwrite=True)
    assert summary(tmp_path)["steps"] == 4


def test_a_long_run_has_checkpoints_without_asking(tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(job, "_CHECKPOINT_DELAY", 0)
    run(Case(end=0.4, after_step=lambda flow: flow.steps > 1 and saved.append(summary(tmp_path))), tmp_path)
    assert [facts["steps"] for facts in saved] == [1, 2, 3]


@pytest.mark.parametrize("good_steps", [0, 5])
def test_divergence_keeps_the_last_good_step(tmp_path, good_steps):
    with pytest.raises(Diverged, match="pressure solve"):
        run(replace(CASE, diverges_after=good_steps), tmp_path)
    assert (summary(tmp_path)["status"], summary(tmp_path)["steps"]) == ("diverged", good_steps)
    assert len(read_table(tmp_path / "history.csv")["time"]) == good_steps
    run(CASE, tmp_path, resume=True)
    check_whole(tmp_path)


@pytest.mark.parametrize("room", [100, 5000, 8000])
def test_a_full_disk_loses_nothing(tmp_path, capsys, room):
    run(replace(CASE, end=0.6), tmp_path)
    before = (tmp_path / "checkpoint.h5").read_bytes()
    with pytest.raises(RunError, match="Make room"), file_size_limit(room):
        run(CASE, tmp_path, resume=True)
    assert (tmp_path / "checkpoint.h5").read_bytes() == before
    assert summary(tmp_path)["steps"] == 6
    run(CASE, tmp_path, resume=True)
    check_whole(tmp_path)


def test_the_folder_can_be_resumed_as_it_stands_before_every_rename(tmp_path, monkeypatch):
    copies, rename = [], Path.replace

    def copy_and_rename(source, target):
        copies.append(shutil.copytree(tmp_path / "out", tmp_path / str(len(copies))))
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_and_rename)
        run(CASE, tmp_path / "out")
    monkeypatch.setattr(os, "fsync", lambda _: None)
    assert len(copies) > 30
    for copy in copies:
        run(CASE, copy, resume=True)
        check_whole(copy)


def test_what_befalls_one_of_three_ranks_stops_all(tmp_path):
    code = """
        import signal, pytest
        from output import doubles
        from output.test_run import CASE, RunError, file_size_limit, replace, run
        doubles.install()
        def terminate(flow):
            if comm.rank == 2 and flow.steps == 5:
                signal.raise_signal(signal.SIGTERM)
        assert run(replace(CASE, after_step=terminate), sys.argv[1]).summary["steps"] == 5
        for rooms in (-1, 100, -1), (8000, -1, -1):  # full at a frame, and in the midst of a checkpoint
            with pytest.raises(RunError, match="Make room"), file_size_limit(rooms[comm.rank]):
                run(CASE, sys.argv[1], resume=True)
    """
    assert on_ranks(3, code, tmp_path).count("Interrupted at t = 0.5") == 1
    run(CASE, tmp_path, resume=True)
    check_whole(tmp_path)
