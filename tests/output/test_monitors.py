"""The monitors on real runs, of flows that the elements hold exactly."""

import json

import numpy as np
import pytest
from output.doubles import on_ranks
from pytest import approx

import rheodg
from rheodg.runtime.output.vtu import read_last_frame

DENSITY, NU = 1000, 0.1
CARREAU = {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5, "density": DENSITY}
CHANNEL = {
    "mesh": {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [3, 2]}},
    "fluid": {"law": "newtonian", "nu": NU, "density": DENSITY},
    "exact": {"velocity": ["6*y*(1 - y)", 0], "pressure": "1200*(2 - x) + 50"},
    "boundary": {"xmin": {"type": "velocity"}, "xmax": {"type": "outflow"}, "default": {"type": "wall"}},
    "method": {"degree": 2},
    "time": {"end": 0.02, "step": 0.01},
}
# The shear rate is t - 0.5. Two cells leave the third rank none.
REVERSING = {
    **CHANNEL,
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [1, 2]}},
    "exact": {"velocity": ["y*(t - 0.5)", 0], "pressure": 0},
    "boundary": {"default": {"type": "velocity"}},
    "time": {"end": 1, "step": 0.1},
    "solver": {"rtol": 1e-10},
    "output": {"wall_shear": ["ymin", "xmax"], "average_from": 0.25, "average_to": 0.95},
}


def close_to(expected):
    return approx(np.array(expected, float), rel=1e-7, abs=1e-7)


def test_poiseuille_flow():
    probes = {"inside": [0.3, 0.2], "vertex": [2 / 3, 0.5], "corner": [2, 0]}
    output = {"probes": probes, "forces": ["ymin", "default", "xmin", "xmax"], "wall_shear": ["default"]}
    summary = rheodg.run(rheodg.Case.from_dict({**CHANNEL, "output": output})).summary
    shear = DENSITY * NU * 6

    assert [summary["kinetic_energy"], summary["divergence"]] == close_to([0.6, 0])
    assert summary["flow_rates"] == approx({"xmin": -1, "xmax": 1, "default": 0, "ymin": 0, "ymax": 0})
    pressures = {"xmin": 2450, "xmax": 50, "default": 1250, "ymin": 1250, "ymax": 1250}
    assert summary["pressures"] == approx(pressures)
    assert summary["wall_shear"] == {"default": approx({"mean": shear, "max": shear})}
    forces = [[2 * shear, -2500], [4 * shear, 0], [-2450, 0], [50, 0]]
    assert np.array(list(summary["forces"].values())) == approx(np.array(forces), abs=1e-5)
    for name, (x, y) in probes.items():
        found = summary["probes"][name]
        expected = [6 * y * (1 - y), 0, 1200 * (2 - x) + 50, NU]
        assert [*found["velocity"], found["pressure"], found["nu"]] == close_to(expected)


def test_the_forces_balance_the_momentum_of_a_flow_that_is_not_resolved():
    """Only the scheme's own fluxes do. With u = 0 at first, the momentum is the step times the force."""
    case = {**CHANNEL, "exact": None, "flow": {"body_force": [1, "x"]}, "time": {"end": 0.1, "step": 0.1}}
    case["boundary"] = {
        "xmax": {"type": "outflow"},
        "ymax": {"type": "symmetry"},
        "default": {"type": "wall"},
    }
    changes = {"method.convection": "none", "solver.rtol": 1e-12, "output.forces": list(case["boundary"])}
    changes |= {"method.scheme": "splitting", "method.viscosity": "linearized"}
    simulation = rheodg.Simulation(rheodg.Case.from_dict(case, changes))
    (state,) = simulation  # the penalty step does nothing, as its weights are those of the fluid at rest
    x = np.polynomial.legendre.leggauss(2)[0]
    points = [
        [(i + 0.5 + a / 2) * 2 / 3, (j + 0.5 + b / 2) / 2] for i, j in np.ndindex(3, 2) for a in x for b in x
    ]
    momentum = DENSITY * 2 * state.velocity_at(points).mean(axis=0)
    on_walls = np.sum(list(state.values["forces"].values()), axis=0)
    assert momentum / 0.1 == approx(DENSITY * np.array([2, 2]) - on_walls, rel=1e-8)


def test_errors_are_relative_and_leave_out_the_level_of_a_closed_domains_pressure():
    exact = {"velocity": ["y", 0], "pressure": "1e6 + x^2"}
    changes = {"exact": exact, "flow.initial_velocity": ["y + x", 0], "mesh.box.cells": [1, 2]}
    case = rheodg.Case.from_dict(REVERSING, {**changes, "output": None})
    values = rheodg.Simulation(case)._monitors.measure()
    # x^2 less its interpolant at two Gauss points is a Legendre polynomial, of mean square 1/180.
    assert values["errors"] == approx({"velocity": 1, "pressure": 180**-0.5 / 1e6}, rel=1e-6)
    assert values["divergence"] == approx(1)


def test_fields_on_curved_cells():
    """A quarter of a ring. Its cells hold linear fields exactly, and only approximate its circles."""
    ring = {"box": {"lower": [1, 0], "upper": [2, 1], "cells": [2, 3]}}
    ring["map"] = ["x*cos(pi*y/2)", "x*sin(pi*y/2)"]
    flow = {"initial_velocity": ["x + 3*y", "x - y"]}
    case = {**REVERSING, "mesh": ring, "fluid": CARREAU, "exact": None, "flow": flow, "output": None}
    case |= {"boundary": {"default": {"type": "wall"}}, "method": {"degree": 3}}
    monitors = rheodg.Simulation(rheodg.Case.from_dict(case))._monitors
    shear_rate = 20**0.5
    nu = 0.05 + 0.05 * (1 + shear_rate**2) ** -0.25

    snapshot = monitors.snapshot()
    x, y = snapshot.points.swapaxes(0, 1)
    assert snapshot.fields["velocity"] == close_to(np.stack([x + 3 * y, x - y], axis=1))
    for name, value in {"viscosity": nu, "shear_rate": shear_rate, "vorticity": -2}.items():
        assert snapshot.fields[name] == close_to(np.full((6, 1, 4, 4), value))

    angles = np.linspace(0, np.pi / 2, 31)
    for radius, tolerance in {1: 1e-3, 1.3: 1e-12, 1.5: 1e-12, 2: 1e-3}.items():
        x, y = radius * np.cos(angles), radius * np.sin(angles)
        found = monitors.sample(np.column_stack([x, y]))
        assert found["velocity"] == approx(np.column_stack([x + 3 * y, x - y]), abs=tolerance)
        assert found["nu"] == approx(nu)
    outside = monitors.sample(np.array([[0.68, 0.68], [1.5, 1.5], [np.nan, 1]]))
    assert all(np.isnan(values).all() for values in outside.values())


def test_a_probe_outside_the_mesh_is_refused_before_anything_is_written(tmp_path):
    case = rheodg.Case.from_dict(CHANNEL, {"output.probes.far": [2.001, 0.5]})
    with pytest.raises(rheodg.InputError, match=r"output.probes.far: the point \(2.001, 0.5\) is outside"):
        rheodg.run(case, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def wall_fields(folder):
    pieces = list(read_last_frame(folder / "wall.pvd"))
    return {name: np.concatenate([piece.fields[name] for piece in pieces]) for name in pieces[0].fields}


def test_wall_averages_over_a_window_resumed_on_other_ranks(tmp_path):
    case = {**REVERSING, "output": {**REVERSING["output"], "probes": {"between": [0.5, 0.5]}}}
    rheodg.run(rheodg.Case.from_dict(case, {"time.end": 0.4}), tmp_path)
    code = (
        "import json, rheodg; rheodg.run(rheodg.Case.from_dict(json.loads(sys.argv[1])), sys.argv[2], True)"
    )
    on_ranks(3, code, json.dumps(case), tmp_path)

    summary, fields = json.loads((tmp_path / "summary.json").read_text()), wall_fields(tmp_path)
    assert summary["probes"]["between"]["velocity"] == close_to([0.25, 0])
    assert summary["wall_shear"]["xmax"] == approx({"mean": 50, "max": 50})
    backward, forward = 0.25**2 / 2, 0.45**2 / 2
    assert sorted(fields["wall_shear_stress"].mean(axis=2).round(5).tolist()) == [[0, -50, 0]] * 2 + [
        [50, 0, 0]
    ]
    assert fields["time_averaged_wall_shear_stress"] == approx(DENSITY * NU * (backward + forward) / 0.7)
    assert fields["oscillatory_shear_index"] == approx(backward / (backward + forward))


def test_wall_averages_start_again_if_the_walls_change(tmp_path, caplog):
    rheodg.run(rheodg.Case.from_dict(REVERSING, {"time.end": 0.6}), tmp_path)
    rheodg.run(rheodg.Case.from_dict(REVERSING, {"output.wall_shear": ["ymax"]}), tmp_path, resume=True)
    assert "start again at t = 0.6" in caplog.text
    assert wall_fields(tmp_path)["time_averaged_wall_shear_stress"] == approx(DENSITY * NU * (0.1 + 0.45) / 2)
