"""The stress correction: its order at nu_0 / nu_inf = 1000, and its stability."""

import numpy as np
import pytest
from nonlinear.flows import BINGHAM, channel, example, last_step

CURVED_AND_OPEN = {
    "mesh.map": ["x + 0.1*y^2", "y + 0.1*x^2"],
    "fluid.nu_0": 5e-2,
    "fluid.nu_inf": 5e-5,
    "boundary.xmax": {"type": "outflow"},
    "method.degree": 8,
    "solver.rtol": 1e-5,
}


def error(order, end, steps, changes=None):
    time = {"time.order": order, "time.end": end, "time.step": end / steps}
    case = example(
        "manufactured", CURVED_AND_OPEN | {"method.convection": "linearized"} | time | (changes or {})
    )
    return last_step(case).values["errors"]["velocity"]


@pytest.mark.parametrize("order", [2, 3])
def test_the_stress_correction_keeps_the_order(order):
    assert np.log2(error(order, 0.125, 16) / error(order, 0.125, 32)) > order - 0.25


@pytest.mark.parametrize("order", [2, 3])
def test_tiny_steps_are_stable(order):
    assert error(order, 5e-4, 50) < 1e-10


@pytest.mark.parametrize("step", [0.02, 1])
@pytest.mark.parametrize(
    "fluid",
    [
        BINGHAM,
        {"law": "power-law", "nu_ref": 0.3, "n": 0.3},
        {"law": "expression", "nu": "0.1 * 30^sin(pi*y)"},
    ],
    ids=lambda fluid: fluid["law"],
)
def test_a_parallel_flow_stays_so_where_the_viscosity_is_steep(fluid, step):
    """With the whole correction, a cross flow grows out of a small disturbance."""
    disturbance = [0, "1e-4 * sin(pi*x) * (1 - y^2)"]
    changes = {"mesh.box.cells": [4, 8], "flow.initial_velocity": disturbance}
    last = last_step(channel(fluid, changes | {"time.step": step, "time.end": 40 * step}))
    points = np.random.default_rng(0).uniform([0, -1], [2, 1], (50, 2))
    assert abs(last.velocity_at(points)[:, 1]).max() < 1e-3
