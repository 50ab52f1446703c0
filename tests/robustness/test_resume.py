"""A resumed run of the real solver ends as one that never stopped."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from robustness.runs import assert_same, assert_same_results, channel, numbers, run, saved_state

import rheodg
from rheodg.codegen.build import toolchain
from rheodg.runtime.output.history import read_table

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_the_channel_is_as_hard_to_resume_as_it_is_meant_to_be(stopped, uninterrupted):
    state, history = saved_state(stopped / "checkpoint.h5"), read_table(uninterrupted / "history.csv")
    assert len(history["dt"]) > 8 and abs(np.diff(history["dt"][2:6])).min() > 1e-4
    assert len(np.unique(state["/flow/scalars/windkessel_xmax"])) == 6
    assert state["/averages/fields/integral"].any()


@pytest.mark.parametrize("changes", [{}, {"method.scheme": "coupled", "method.convection": "explicit"}])
def test_a_run_that_is_stopped_while_its_order_rises_and_after(changes, tmp_path):
    case = channel({"time.end": 0.15, **changes})
    run(case, tmp_path / "whole")
    for step in (1, 4, None):
        run(case, tmp_path / "parts", stop_after=step, resume=True)
    assert_same_results(tmp_path / "parts", tmp_path / "whole")


def test_another_simd_width(stopped, uninterrupted, monkeypatch, capsys):
    other = toolchain.PROCESSORS["portable"]
    if other.vector_bytes == toolchain.host().vector_bytes:
        pytest.skip("this processor has one width only")
    monkeypatch.setenv("RHEODG_CPU", other.name)
    run(channel(), stopped, resume=True)
    assert "SIMD width 2;" in capsys.readouterr().err
    assert_same_results(stopped, uninterrupted)


def test_another_back_end_and_back(stopped, uninterrupted):
    pytest.importorskip("pyopencl")
    result = run(channel({"solver.backend": "opencl"}), stopped, stop_after=6, resume=True)
    assert (result.summary["backend"], result.summary["steps"]) == ("opencl", 6)
    run(channel(), stopped, resume=True)
    assert_same_results(stopped, uninterrupted)


def test_a_later_end(tmp_path):
    shorter, longer = (channel({"time": {"end": end, "step": 0.02, "order": 3}}) for end in (0.06, 0.14))
    run(longer, tmp_path / "whole")
    assert run(shorter, tmp_path / "parts").summary["status"] == "completed"
    run(longer, tmp_path / "parts", resume=True)
    assert_same_results(tmp_path / "parts", tmp_path / "whole")
    assert numbers(tmp_path / "parts")["fields.pvd"] == approx([0, 0.06, 0.12, 0.14])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"mesh.box.upper": [2, 1.001]}, "another mesh"),
        ({"mesh.box.cells": [4, 5]}, "another mesh"),
        ({"mesh.refine": 1}, "mesh.refine = 0"),
        ({"mesh.periodic": [["ymin", "ymax"]], "output": None, "boundary.default": None}, "another mesh"),
        ({"method.degree": 3}, "method.degree = 2"),
    ],
)
def test_a_checkpoint_of_another_discretization_is_refused(changes, reason, stopped):
    with pytest.raises(rheodg.InputError, match=reason):
        run(channel(changes), stopped, resume=True)


def test_a_checkpoint_of_format_1_goes_on_to_the_exact_flow(tmp_path):
    shutil.copy(FIXTURES / "checkpoint_format_1.h5", tmp_path / "checkpoint.h5")
    # Were the run to start afresh, this start would spoil it.
    case = rheodg.Case.load(FIXTURES / "checkpoint_format_1.toml", {"flow.initial_velocity": [0, 0]})
    history = run(case, tmp_path, resume=True).history
    growth = 1 + history["time"]
    assert history["dt"].cumsum() == approx(history["time"]) and growth[-1] == 1.5
    exact = {
        "kinetic_energy": 4 / 15 * growth**2,
        "probes.inside.velocity.0": 0.75 * growth,
        "probes.inside.velocity.1": 0 * growth,
        "probes.inside.pressure": 2 * 8 * 0.1 * 1.5 * growth + 2 * growth + 6 * (growth - 0.45),
    }
    assert_same({name: history[name] for name in exact}, exact)
    integrals = saved_state(tmp_path / "checkpoint.h5")["/averages/fields/integral"][:, :, -1]
    assert integrals[integrals > 0] == approx([2 * 4 * 0.1 * (0.5 + 0.5**2 / 2)] * 9)
