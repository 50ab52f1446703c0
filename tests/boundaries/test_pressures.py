"""Resistance outlets, and the mean pressures that a run reports."""

import numpy as np
import pytest
import ranks
from boundaries.cases import OUTFLOW, SCHEMES, SYMMETRY, WALL, case, inlet
from pytest import approx

import rheodg

DENSITY = 3.0


def resistance(size, distal_pressure=0):
    return {"type": "resistance", "resistance": size, "distal_pressure": distal_pressure}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("size", [0, 5, 6e4])
def test_a_column_behind_a_resistance_follows_implicit_eulers_steps(scheme, size):
    """Its inertance is 6, so R dt / inertance reaches 1000."""
    boundary = {"xmin": {**OUTFLOW, "pressure": "7 + 20*t"}, "xmax": resistance(size, 4), "default": SYMMETRY}
    changes = {"method.scheme": scheme, "time.order": 1, "fluid.density": DENSITY, "solver.rtol": 1e-9}
    changes |= {"boundary.xmin.backflow_stabilization": False}
    rate = 0.0
    for step in rheodg.Simulation(case(boundary, changes)):
        upstream = 7 + 20 * step.time
        rate = (60 * rate + upstream - 4) / (60 + size)
        downstream = 4 + size * rate
        assert step.values["flow_rates"]["xmax"] == approx(rate, rel=1e-5)
        sides = dict.fromkeys(["default", "ymin", "ymax"], (upstream + downstream) / 2)
        assert step.values["pressures"] == approx({"xmin": upstream, "xmax": downstream, **sides}, rel=1e-5)


def check_steady_channel():
    """Poiseuille flow, from a reservoir through a resistance, the channel and another resistance."""
    source = {**resistance(1000, 5000), "backflow_stabilization": False}
    boundary = {"xmin": source, "xmax": resistance(4e4, 200), "default": WALL}
    changes = {"fluid.density": DENSITY, "time": {"steady": True}, "solver.nonlinear_rtol": 1e-9}
    result = rheodg.run(case(boundary, changes | {"mesh.box.cells": [4, 4]}))
    rate = 4800 / (1000 + 12 * DENSITY * 0.1 * 2 + 4e4)
    assert result.summary["flow_rates"]["xmax"] == approx(rate)
    upstream, downstream = 5000 - 1000 * rate, 200 + 4e4 * rate
    for name, pressure in {"xmin": upstream, "xmax": downstream, "ymin": (upstream + downstream) / 2}.items():
        assert result.summary["pressures"][name] == approx(pressure)
        assert result.history[f"pressures.{name}"][-1] == approx(pressure)


def test_a_steady_flow_between_two_resistances():
    check_steady_channel()


def test_boundaries_may_be_spread_over_ranks():
    ranks.succeed(2, "-c", "from boundaries.test_pressures import *; check_steady_channel()")


def test_the_mean_is_by_area_and_leaves_out_a_table_without_faces():
    """Fluid at rest under gravity, in a closed box with graded cells."""
    boundary = dict.fromkeys(["xmin", "xmax", "ymin", "ymax", "default"], WALL)
    changes = {"mesh.map": ["x", "y + y^2"], "flow.body_force": [0, -10], "fluid.density": DENSITY}
    changes |= {"method.degree": 3, "time.end": 0.1, "solver.rtol": 1e-10}
    pressures = rheodg.run(case(boundary, changes)).summary["pressures"]
    assert pressures == approx({"xmin": 0, "xmax": 0, "ymin": 30, "ymax": -30}, abs=1e-6)


def test_under_a_traction_the_pressure_is_the_fluids_own():
    boundary = {"xmax": {"type": "traction", "traction": [-5, 0], "pressure": 2}, "default": WALL}
    changes = {"method.scheme": "coupled", "time.end": 0.1, "solver.rtol": 1e-10}
    assert rheodg.run(case(boundary, changes)).summary["pressures"]["xmax"] == approx(7)


def test_a_flow_files_pressure_drop_is_smooth(tmp_path):
    """A column of inertance 6 has the drop 6 dQ/dt. Lines between the samples would put steps into it."""
    times = np.linspace(0, 1, 33)
    np.savetxt(tmp_path / "in.flow", np.transpose([times, np.cos(2 * np.pi * times) - 1]))
    boundary = {"xmin": inlet(str(tmp_path / "in.flow")), "xmax": resistance(100), "default": SYMMETRY}
    changes = {"fluid.density": DENSITY, "time": {"end": 1.1, "step": 0.005}, "method.scheme": "coupled"}
    history = rheodg.run(case(boundary, changes)).history
    drop, t = (history["pressures.xmin"] - history["pressures.xmax"])[2:], history["time"][2:]
    assert drop / (12 * np.pi) == approx(np.sin(2 * np.pi * t), abs=1e-3)
