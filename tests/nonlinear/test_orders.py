"""The splitting scheme at nu_0 / nu_inf = 1000, on curved cells with an open boundary."""

import numpy as np
import pytest
from nonlinear.flows import example, last_step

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
