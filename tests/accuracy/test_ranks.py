"""Earlier results and levels on several ranks, in one start of them."""

import ranks
from accuracy.test_levels import assert_estimates_hold, settings, study
from accuracy.test_start import assert_goes_on, continued, couette
from robustness.runs import run, summary

SCRIPT = """
import sys, rheodg
from accuracy.test_ranks import *
assert_goes_on(continued(sys.argv[1], {"mesh.box.cells": [7, 3]}))
run(couette(), sys.argv[2])
rheodg.accuracy.ladder.MAX_DEGREE = 3
rheodg.case.memory.memory_limit = lambda: 5e6
run(study("carreau", 1e-8, {"mesh.box.cells": [1, 7]})[0], sys.argv[3])
"""


def test_on_two_ranks(tmp_path):
    run(couette(), tmp_path / "one")
    ranks.succeed(2, "-c", SCRIPT, tmp_path / "one", tmp_path / "two", tmp_path / "levels")
    assert_goes_on(continued(tmp_path / "two"))

    found = summary(tmp_path / "levels")
    assert settings(found, "degree", "refine") == [(2, 0), (3, 0), (3, 1)]
    assert_estimates_hold(found, study("carreau", 1e-8)[1])
    assert found["status"] == "inaccurate" and found["accuracy"]["too_coarse"]
