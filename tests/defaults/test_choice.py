"""With every setting left alone, the answer is right, whatever the fluid."""

import runpy
from pathlib import Path

import pytest
from nonlinear.flows import example, melt

import rheodg

SLITS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "slits.py"))
Slit = SLITS["Slit"]
CHEAP = {"scheme": "splitting", "viscosity": "linearized", "convection": "linearized"}


@pytest.mark.parametrize(("n", "consistency"), [(0.3, 1e4), (0.15, 1e4), (1, 100), (1.8, 10)])
def test_a_melt_in_a_slit(n, consistency, capsys):
    summary = rheodg.run(melt({"fluid.n": n, "fluid.mu_ref": consistency})).summary
    speed, height = 0.05, 1e-3
    gradient = consistency / height * ((2 * n + 1) * speed / (n * height)) ** n
    assert summary["probes"]["centre"]["velocity"][0] == pytest.approx(
        speed * (2 * n + 1) / (n + 1), rel=0.01
    )
    assert summary["pressures"]["xmin"] == pytest.approx(gradient * 20e-3, rel=0.01)
    assert summary["flow_rates"]["xmax"] == pytest.approx(1e-4, rel=1e-3)
    assert (summary["status"], summary["warnings"], summary["method"]["scheme"]) == (
        "completed",
        [],
        "coupled",
    )
    assert summary["mass_defect"] < 1e-3
    assert "Method: coupled scheme, viscosity by Newton's method" in capsys.readouterr().err


@pytest.mark.parametrize(
    "slit",
    [
        Slit("newtonian", 1e-8, "mm", "pressure"),
        Slit("power-law 0.1", 1e-8, "CGS", "flow", "smooth"),
        Slit("power-law 0.3", 1e3, "mm", "pressure"),
        Slit("power-law 2.0", 30, "CGS", "pressure", "smooth"),
        Slit("carreau", 1e3, "SI", "flow"),
        Slit("bingham 200", 1e-3, "mm", "flow"),
        Slit("newtonian", 1e-8, "SI", "flow", "abrupt", "tetrahedra"),
    ],
    ids=lambda slit: "-".join(str(slit).split()),
)
def test_some_of_the_sweep(slit, tmp_path):
    summary = rheodg.run(slit.case(tmp_path, {})).summary
    assert slit.error(summary) < 0.01
    assert summary["mass_defect"] < 1e-3 and summary["status"] == "completed"


def test_blood_keeps_the_cheapest_method():
    summary = rheodg.run(example("blood-step", {"mesh.refine": 0})).summary
    assert CHEAP.items() <= summary["method"].items()
    assert summary["status"] == "completed"


def test_a_law_that_flattens_only_beyond_the_flows_shear_rates_forms_no_plug(tmp_path):
    """Eyring's index is about 1 / asinh(rate / 10): 0.29 at this wall, and 0.2 at five times its rate."""
    case = Slit("expression", 1e3).case(tmp_path, {"time.end": 0.01})
    assert CHEAP.items() <= rheodg.run(case).summary["method"].items()


def test_third_order_steps_that_are_long_for_the_strain_do_not_oscillate():
    """A disturbance of the stagnation flow u = (x, -y) is washed out, so the kinetic energy tends to 1/3."""
    tables = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4]}},
        "fluid": {"law": "newtonian", "nu": 0.002},
        "flow": {"initial_velocity": ["x + 1e-3*x*(1 - x)*y*(1 - y)*(1 - 2*y)", "-y"]},
        "boundary": {"default": {"type": "velocity", "velocity": ["x", "-y"]}},
        "time": {"end": 60, "step": 2, "order": 3},
    }
    result = rheodg.run(rheodg.Case.from_dict(tables))
    assert result.history["kinetic_energy"][5:] == pytest.approx(1 / 3, rel=1e-5)


def test_no_step_fails_while_a_yield_surface_creeps_over_a_face(tmp_path):
    case = Slit("bingham 10", 1, "mm", "pressure").case(tmp_path, {})
    summary = rheodg.run(case).summary
    assert summary["warnings"] == [] and not summary["method"]["skew_symmetric"]


def test_a_closed_creeping_flow_is_the_steady_one():
    """No mass defect shows there."""
    closed = {"boundary.xmax": {"type": "flow-rate", "flow_rate": -1e-4}, "fluid.n": 1}
    summary = rheodg.run(melt(closed)).summary
    assert summary["probes"]["centre"]["velocity"][0] == pytest.approx(1.5 * 0.05, rel=1e-3)


def test_a_fluid_at_rest_has_no_mass_defect():
    ends = {f"boundary.{name}": {"type": "outflow", "pressure": 1e5} for name in ("xmin", "xmax")}
    summary = rheodg.run(melt(ends | {"fluid.n": 1, "fluid.mu_ref": 1e-3, "time.end": 1e-3})).summary
    assert summary["status"] == "completed" and summary["kinetic_energy"] < 1e-12


def test_what_the_case_names_is_obeyed():
    named = {
        "scheme": "coupled",
        "viscosity": "linearized",
        "convection": "linearized",
        "skew_symmetric": False,
    }
    summary = rheodg.run(
        melt({f"method.{key}": value for key, value in named.items()} | {"time.end": 0.01})
    ).summary
    assert named.items() <= summary["method"].items() and summary["iterations"]["nonlinear"] == 0
