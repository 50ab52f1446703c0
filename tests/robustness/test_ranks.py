"""Whole runs give one answer on any number of ranks, also if that number changes on the way."""

import sys
from pathlib import Path

import pytest
import ranks
from robustness.runs import assert_same_results, channel, run, summary

BOX = {"lower": [0, 0], "upper": [2, 1]}
VORTICES = {"velocity": ["cos(t)*sin(x)*cos(y)", "-cos(t)*cos(x)*sin(y)"], "pressure": "cos(t)*cos(x*y)"}
CLOSED = {"boundary": {"default": {"type": "velocity"}}, "exact": VORTICES, "flow": None}
ONE_STEP = {"time": {"end": 0.01, "step": 0.01}, "output": None}
COUPLED, MULTIGRID = {"method.scheme": "coupled"}, {"solver.preconditioner": "multigrid"}
TWO_CELLS = {"mesh.box": {**BOX, "cells": [2, 1]}, "time.end": 0.1}  # on three ranks, one has none

CHANGES = {
    "coupled": COUPLED | {"time.end": 0.08},
    "two-cells": TWO_CELLS | MULTIGRID,
    "two-cells-closed": TWO_CELLS | CLOSED | COUPLED,
    # Above 2000 vertices, multigrid goes on to coarser meshes or, without any, to algebraic levels.
    "coarser-meshes": ONE_STEP | CLOSED | {"mesh.box": {**BOX, "cells": [12, 12]}, "mesh.refine": 2},
    "algebraic-levels": ONE_STEP | {"mesh.box": {**BOX, "cells": [47, 45]}},
}


def run_cases(folder, *names):
    for name in names:
        run(channel(CHANGES[name]), folder / name)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    run_cases(folder := tmp_path_factory.mktemp("alone"), *CHANGES)
    return folder


@pytest.mark.parametrize(
    ("count", "names"),
    [(2, ["coupled", "algebraic-levels"]), (3, ["two-cells", "two-cells-closed", "coarser-meshes"])],
)
def test_ranks_agree_with_one_and_take_over_each_others_runs(count, names, alone, stopped, uninterrupted):
    ranks.succeed(count, __file__, stopped, *names)
    for name in names:
        assert summary(stopped.parent / name)["ranks"] == count
        assert_same_results(stopped.parent / name, alone / name)
    assert [summary(stopped)[key] for key in ("status", "steps", "ranks")] == ["interrupted", 7, count]
    run(channel(), stopped, resume=True)
    assert_same_results(stopped, uninterrupted)


if __name__ == "__main__":
    run(channel(), Path(sys.argv[1]), stop_after=7, resume=True)
    run_cases(Path(sys.argv[1]).parent, *sys.argv[2:])
