"""Yield stresses at the viscosity ratios that users give, from rest."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import ranks
from nonlinear.flows import melt
from scipy.optimize import brentq

import rheodg

STUDIES = str(Path(__file__).parents[2] / "benchmarks" / "steady.py")
STEADY = runpy.run_path(STUDIES)
MOST_ITERATIONS = 40


@pytest.mark.parametrize("cells", [8, 32])
def test_a_yield_surface_on_a_face_is_exact(cells):
    """But for the regularization, which adds about 1 / m to each shear rate in the plug."""
    summary, error = STEADY["channel"](cells, 0.5, 1e6)
    assert abs(error) < 5e-6 and summary["steps"] <= MOST_ITERATIONS


def test_the_error_of_one_in_a_cell_falls_with_refinement():
    """The surface lies a third of a cell from a face on each mesh, and the speed's slope has a kink there."""
    runs = [STEADY["channel"](cells, 1 / 3, 1e8) for cells in (8, 32)]
    (coarse, fine), steps = (abs(error) for _, error in runs), [summary["steps"] for summary, _ in runs]
    assert fine < coarse / 12 and coarse < 2e-3 and max(steps) <= MOST_ITERATIONS


@pytest.mark.parametrize("regularization", [100, 1e4])
def test_a_slit_and_the_force_on_its_walls(regularization):
    fluid = {
        "law": "bingham",
        "mu": 1,
        "yield_stress": 500,
        "density": 1200,
        "regularization": regularization,
    }
    summary = rheodg.run(melt({"fluid": fluid, "time.steady": True, "output.forces": ["ymax"]})).summary
    stress = brentq(
        lambda wall: wall * 1e-3 / 3 * (1 - 1.5 * 500 / wall + (500 / wall) ** 3 / 2) - 0.05, 500, 1e4
    )
    assert summary["probes"]["centre"]["velocity"][0] == pytest.approx(
        stress * 5e-4 * (1 - 500 / stress) ** 2, rel=0.01
    )
    assert summary["forces"]["ymax"][0] == pytest.approx(stress * 20e-3, rel=0.01)
    assert summary["steps"] <= MOST_ITERATIONS


def test_the_walls_carry_the_whole_body_force_whatever_the_error():
    fluid = {"law": "bingham", "nu": 1, "yield_stress": 0.9, "regularization": 1e4}
    box = {"lower": [0, -1], "upper": [2, 1], "cells": [2, 4]}
    tables = {"mesh": {"box": box, "periodic": [["xmin", "xmax"]]}, "fluid": fluid, "time": {"steady": True}}
    tables |= {"flow": {"body_force": [1, 0]}, "boundary": {"default": {"type": "wall"}}}
    summary = rheodg.run(rheodg.Case.from_dict(tables, {"output.forces": ["default"]})).summary
    assert summary["forces"]["default"][0] == pytest.approx(4, rel=1e-5)


def test_buckinghams_pipe():
    summary, error = STEADY["pipe"](3, 0.4, 1e6)
    assert abs(error) < 0.01 and summary["steps"] <= MOST_ITERATIONS


@pytest.mark.parametrize("has_mumps", [True, False])
def test_two_ranks(has_mumps):
    script = f"""
import runpy
studies = runpy.run_path({STUDIES!r})
studies["world"]()
from rheodg.runtime.solvers import factorization
factorization.HAS_MUMPS &= {has_mumps}
summary, error = studies["channel"](32, 0.5, 1e6)
studies["say"](f"found {{error}} {{summary['steps']}}")
"""
    error, steps = np.array(ranks.succeed(2, "-c", script).partition("found ")[2].split()[:2], float)
    assert abs(error) < 5e-6 and steps <= MOST_ITERATIONS
