"""A periodic flow that is driven by its mean velocity."""

import numpy as np
import pytest
from boundaries import ducts
from boundaries.cases import SCHEMES, WALL, box, case, flow_of
from boundaries.ducts import MELT, NAVIER, RADIUS, STRESS, duct
from pytest import approx
from scipy.optimize import brentq

import rheodg

CHANNEL = {"mesh.periodic": [["xmin", "xmax"]], "mesh.box.cells": [2, 8], "flow.bulk_velocity": [1, 0]}


def test_the_gradient_of_a_melt_that_slips():
    middle, mean = ducts.melt_speeds()
    summary = rheodg.run(duct(MELT, NAVIER, {"flow.bulk_velocity": [mean, 0]})).summary
    assert summary["pressure_gradient"] == approx([STRESS / RADIUS, 0], rel=1e-5)
    assert ducts.middle_speed(summary) == approx(middle, rel=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_gradient_follows_a_decaying_mode_across_a_restart(scheme, tmp_path):
    """cos(k y) - cos(k / 2) has no mean, and needs a gradient of its own."""
    k = 2 * brentq(lambda x: np.sin(x) - x * np.cos(x), 4, 5)
    start = f"6 * y * (1 - y) + cos({k} * (y - 0.5)) - cos({k / 2})"
    changes = CHANNEL | {"flow.initial_velocity": [start, 0], "method.scheme": scheme, "fluid.density": 3}
    whole = case({"default": WALL}, changes | {"mesh.box.cells": [2, 32], "time": {"end": 0.1, "step": 1e-3}})
    rheodg.run(whole.changed({"time.end": 0.05}), output=tmp_path)
    history = rheodg.run(whole, output=tmp_path, resume=True).history
    exact = 3 * 0.1 * (12 + k**2 * np.cos(k / 2) * np.exp(-0.1 * k**2 * history["time"]))
    assert history["pressure_gradient.0"][20:] == approx(exact[20:], abs=0.01)


def test_both_schemes_keep_the_mean_between_wavy_walls():
    """The walls stand in the gradient's way, so it changes the rest of the pressure too."""
    mesh = {"box": box([0, -1], [4, 1], [8, 4]), "periodic": [["xmin", "xmax"]]}
    mesh["map"] = ["x", "y * (1 + 0.4 * cos(pi * x / 2))"]
    tables = {"mesh": mesh, "flow": {"bulk_velocity": [1, 0]}, "time": {"end": 0.2, "step": 0.02}}
    gradients = []
    for scheme in SCHEMES:
        flow = flow_of(case({"default": WALL}, {"method": {"scheme": scheme, "degree": 3}}, **tables))
        grid, weights = flow.grid, flow.grid.cell.rule(4)[1]
        sizes = np.abs(grid.geometry.jacobians(grid.mesh.filled, grid.cell.rule(4)[0])[1]) * weights
        while not flow.finished:
            flow.advance()
            u = flow.state().fields["velocity_0"][:, 0]
            assert np.average(u, weights=sizes) == approx(1, abs=1e-6)
        gradients.append(flow.state().scalars["pressure_gradient"])
    assert gradients[0] == approx(gradients[1], rel=0.01, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow.bulk_velocity": [1, 0.1]}, r"not periodic.*Keep its periodic part, \(1, 0\)"),
        ({"mesh.periodic": None}, "needs a periodic domain"),
    ],
)
def test_a_mean_flow_that_cannot_pass(changes, message):
    with pytest.raises(rheodg.InputError, match=message):
        flow_of(case({"default": WALL}, CHANNEL | changes))
