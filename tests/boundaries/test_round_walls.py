"""Slip, turning walls and a bulk velocity, with axisymmetry."""

import numpy as np
import pytest
from boundaries import couette, ducts
from boundaries.ducts import LENGTH, MELT, NAVIER, RADIUS, STRESS, by_stress, duct
from pytest import approx

import rheodg

MIDDLE, MEAN = ducts.melt_speeds(is_pipe=True)


@pytest.mark.parametrize(
    ("wall", "drive"),
    [
        (NAVIER, ducts.pushed(is_pipe=True)),
        (by_stress(3), ducts.fed(MEAN, is_pipe=True)),
        (by_stress(0.5), {"flow.bulk_velocity": [MEAN, 0]}),
    ],
)
def test_a_melt_slips_in_a_pipe(wall, drive):
    summary = rheodg.run(duct(MELT, wall, drive, is_pipe=True)).summary
    assert ducts.middle_speed(summary) == approx(MIDDLE, rel=1e-5)
    assert summary["forces"]["ymax"] == approx([2 * np.pi * RADIUS * LENGTH * STRESS, 0], rel=1e-5)
    assert summary["torques"]["ymax"] == 0
    if "flow.bulk_velocity" in drive:
        assert summary["pressure_gradient"] == approx([2 * STRESS / RADIUS, 0], rel=1e-5)


@pytest.mark.parametrize("length", [0, 5e-3])
def test_the_torque_between_cylinders(length):
    box = {"lower": [0, couette.BOB], "upper": [0.01, couette.CUP], "cells": [1, 8]}
    wall = {"type": "wall", "slip_length": length}
    tables = {
        "mesh": {"box": box, "periodic": [["xmin", "xmax"]], "axisymmetric": True},
        "fluid": {"law": "power-law", "mu_ref": couette.CONSISTENCY, "n": couette.INDEX, "density": 1200},
        "boundary": {"ymin": wall | {"rotation": {"rate": couette.RATE}}, "ymax": wall},
        "time": {"steady": True},
        "output": {"forces": ["ymin", "ymax"]},
    }
    torque = 0.01 * couette.torque(lambda stress, shear_rate: length * shear_rate)
    summary = rheodg.run(rheodg.Case.from_dict(tables)).summary
    assert summary["torques"] == approx({"ymin": -torque, "ymax": torque}, rel=1e-5)
