import subprocess
import sys

import numpy as np
import pytest

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.runtime.output.history import read_table
from rheodg.startup import start

start()

from rheodg.convergence import report  # noqa: E402

CASE = rheodg.Case.load(bundled_examples()["manufactured"], {"time.end": 2e-5, "time.step": 1e-5})
# The plug flow sin(t) is exact but for the backward difference in its pressure.
PLUG = {
    "exact": None,
    "boundary.default.velocity": ["sin(t)", 0],
    "mesh.refine": 0,
    "time.end": 1,
    "time.step": 1 / 16,
}


def table(case, direction, levels, folder):
    report(case, direction, levels, folder)
    return read_table(folder / f"convergence_in_{direction}.csv")


def test_the_command_prints_and_draws_the_orders(tmp_path):
    command = "converge manufactured --in space --levels 2 --set time.step=4e-3 --set method.scheme=coupled"
    done = subprocess.run(
        [sys.executable, "-P", "-m", "rheodg", *command.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    cells, _, steps, _, velocity_order, _, pressure_order = map(float, done.stdout.splitlines()[-1].split())
    assert (cells, steps) == (16, 25)
    assert (velocity_order, pressure_order) == pytest.approx((4, 3), abs=0.3)
    assert (tmp_path / "results/manufactured/convergence_in_space.png").read_bytes().startswith(b"\x89PNG")


def test_distances_from_the_finest_mesh_are_close_to_the_errors(tmp_path):
    flow = ["sin(x)*cos(y)", "-cos(x)*sin(y)"]
    changes = {"exact.velocity": flow, "mesh.box.cells": [2, 1], "mesh.refine": 0}
    known = CASE.changed(changes)
    unknown = known.changed({"exact": None, "flow.initial_velocity": flow, "boundary.default.velocity": flow})
    errors, distances = (table(case, "space", 3, tmp_path) for case in (known, unknown))
    assert distances["errors.velocity"][:2] == pytest.approx(errors["errors.velocity"][:2], rel=0.1)
    assert distances["orders.velocity"][1] == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("order", [1, 2])
def test_orders_in_time_without_an_exact_solution(tmp_path, order):
    found = table(CASE.changed(PLUG | {"time.order": order}), "time", 3, tmp_path)
    assert list(found["steps"]) == [16, 32, 64]
    assert found["orders.pressure"] == pytest.approx([np.nan, order, np.nan], abs=0.1, nan_ok=True)


def test_the_levels_before_a_failure_are_reported(tmp_path):
    inflow = ["sqrt(abs(t - 1/64) - 1e-3)", 0]  # not real at the third level's first step
    case = CASE.changed(PLUG | {"boundary.default.velocity": inflow, "time.end": 0.125})
    with pytest.raises(rheodg.Diverged, match="Level 3 of 4"):
        report(case, "time", 4, tmp_path)
    assert list(read_table(tmp_path / "convergence_in_time.csv")["steps"]) == [2, 4]


@pytest.mark.parametrize(
    ("changes", "direction", "levels", "message"),
    [
        (PLUG, "space", 2, "--levels 3 or more"),
        (
            PLUG
            | {
                "boundary.default.velocity": [1, 0],
                "time.end": None,
                "time.step": None,
                "time.steady": True,
                "method.convection": "none",
            },
            "time",
            3,
            "--in space",
        ),
        ({}, "space", 16, "fewer --levels"),
        ({}, "time", 32, "fewer --levels"),
    ],
)
def test_a_study_that_cannot_be_done_is_refused_before_any_work(
    tmp_path, changes, direction, levels, message
):
    with pytest.raises(rheodg.InputError, match=message):
        report(CASE.changed(changes), direction, levels, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(rheodg.InputError, match="another --output"):
        report(CASE, "space", 2, tmp_path / "file")
