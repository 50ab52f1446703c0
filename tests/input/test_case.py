"""What a case becomes: its problem, its changes and its saved form."""

import dataclasses
import tomllib

import numpy as np
import pytest
import sympy as sp
from input.cases import FULL, channel, refusal

from rheodg import Case
from rheodg.case.overrides import parse_setting
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME
from rheodg.runtime.output.plan import Line, OutputPlan
from rheodg.runtime.schemes import problem as runtime

x, y, z = COORDINATES


def read_back(case):
    return Case.from_dict(tomllib.loads(case.to_toml()))


@pytest.mark.parametrize("saved", [False, True])
def test_format_1_opens_and_is_divided_by_the_density(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = read_back(Case.load(FULL)) if saved else Case.load(FULL)
    problem = case.problem()
    inlet, windkessel, traction, vent, lid, default = problem.boundaries

    assert problem.mesh.cells * 8**problem.refine == (32 + 16) * 8
    assert problem.mesh.boundary_names == ("xmin", "xmax", "ymin", "ymax")
    assert float(problem.map[1].subs({x: 0.01, y: 0})) == pytest.approx(0.0004)
    assert problem.law.parameters == pytest.approx(
        {"nu_0": 1.6e-4, "nu_inf": 3.5e-6, "lambda": 8.2, "n": 0.2128, "a": 0.64}
    )
    assert float(problem.body_force[1]) == -9.81
    assert (inlet.where, inlet.period, inlet.profile) == (x < 1e-9, 0.8, "womersley")
    assert inlet.flow_rate.values.tolist() == [1.5e-6, 4.25e-6, -0.5e-6, 1e-6, 1.5e-6]
    assert dataclasses.astuple(windkessel)[4:] == pytest.approx((2e4, 1e-6, 1e6, 0, 8))
    assert float(traction.traction[0]) == pytest.approx(0.005)
    assert float(traction.pressure.subs(TIME, 0.2)) == pytest.approx(8.1)
    assert ["backflow" in b.kinds for b in (windkessel, traction, vent)] == [True, False, False]
    assert (lid.velocity, default.type) == ((0.1 * TIME**2, 0, 0), "wall")
    assert problem.method == runtime.Method(2, "coupled", "implicit", "newton", True, False)
    assert problem.time == runtime.Time(end=1.6, courant=2, max_step=0.01, order=3)
    assert problem.solver == runtime.Solver(1e-8, 1e-14, 1e-5, "opencl", "0", "multigrid")
    across = Line((0.02, -0.004, 0), (0.02, 0.004, 0), 50)
    assert case.output_plan() == OutputPlan(
        0.1, 0.8, {"centre": (0.01, 0.002, 0.002)}, ("ymax",), ("default",), 0.8, 1.6, {"across": across}
    )


def test_defaults_are_the_runtimes_and_are_saved():
    case = channel()
    problem, saved = case.problem(), tomllib.loads(case.to_toml())
    assert (problem.method, problem.solver) == (runtime.Method(), runtime.Solver())
    assert saved["method"] | {"skew_symmetric": None} == dataclasses.asdict(runtime.Method())
    assert saved["boundary"]["xmax"] == {"type": "outflow", "pressure": 0, "backflow_stabilization": True}
    assert saved["flow"] == {"initial_velocity": [0, 0], "body_force": [0, 0]}
    assert (saved["time"]["order"], saved["fluid"]["density"]) == (2, 1)


@pytest.mark.parametrize("named", [None, False, True])
def test_the_runtime_decides_on_skew_symmetry_unless_the_case_does(named):
    case = channel({"method.skew_symmetric": named})
    assert case.problem().method.skew_symmetric is read_back(case).method.skew_symmetric is named
    assert read_back(channel({"method.convection": "none"})).method.skew_symmetric is None


def test_an_exact_solution_leaves_missing_data_open_when_saved():
    exact = {"velocity": ["y", 0], "pressure": "6*x"}
    case = channel({"exact": exact, "fluid.density": 2, "boundary.xmin.velocity": [0, 0]})
    problem = read_back(case).problem()
    inlet, outlet, _ = problem.boundaries
    assert float(problem.exact.pressure.subs(x, 1)) == 3
    assert (inlet.velocity, outlet.pressure, problem.body_force) == ((0, 0), None, None)
    assert not outlet.backflow_stabilization


def test_names_stay_text_when_saved():
    name = 'a.b "c" [,\\ 血'
    case = channel({"output": {"probes": {name: [1, 0.25], "A": [0, 0], "a": [1, 0]}}})
    assert read_back(case).output.probes == {name: (1, 0.25), "A": (0, 0), "a": (1, 0)}


def test_scale_applies_to_the_mesh_alone():
    case = channel({"mesh.scale": 1e-3, "output.probes.p": [1e-3, 0]})
    assert np.ptp(case.problem().mesh.nodes[..., 0]) == pytest.approx(2e-3)
    assert case.output_plan().probes == {"p": (1e-3, 0)}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("method.degree=4", ("method.degree", 4)),
        ("method.scheme=coupled", ("method.scheme", "coupled")),
        ("time.end=2*H", ("time.end", "2*H")),
        ('flow.body_force=["x", 1]', ("flow.body_force", ["x", 1])),
        ('boundary."a.b".where=x <= 1', ('boundary."a.b".where', "x <= 1")),
        ("time.end=1\nother=2", ("time.end", "1\nother=2")),
    ],
)
def test_a_setting_is_toml_or_else_a_string(setting, expected):
    assert parse_setting(setting) == expected


def test_overrides_reach_constants_lists_and_quoted_names():
    first = channel()
    case = first.changed({"constants.H": 2, "mesh.box.0.cells.1": 6, 'output.probes."a.b"': ["H", 0]})
    assert (case.mesh.box[0].upper, case.mesh.box[0].cells) == ((2, 2), (4, 6))
    assert case.output.probes == {"a.b": (2, 0)}
    assert first.changed({}).mesh.box[0].upper == (2, 0.5)
    assert read_back(first).changed({"mesh.box.cells": [1, 1]}).mesh.box[0].cells == (1, 1)


@pytest.mark.parametrize(
    ("key", "cause"),
    [("time.end.a", "not a table"), ("mesh.box.cells.2", "has 2 items"), ("time..end", "not a dotted key")],
)
def test_a_key_that_cannot_be_set(key, cause):
    assert cause in refusal(channel, {key: 1})


def test_an_override_removes_the_keys_that_it_rules_out():
    case = channel({"time.courant": 2, "boundary.xmin.type": "wall", "fluid.mu": 3, "fluid.density": 2})
    assert (case.time.step, case.boundary["xmin"].velocity, case.fluid.parameters) == (None, None, {"mu": 3})
    steady = read_back(case.changed({"time.steady": True}))
    assert steady.problem().time == runtime.Time(steady=True)
    assert steady.changed({"time.end": 2, "time.step": 1}).problem().time == runtime.Time(2, 1)
    case = channel({"solver": {"backend": "opencl", "device": 0}, "method.skew_symmetric": True})
    case = case.changed({"solver.backend": "c", "method.convection": "none"})
    assert (case.solver.device, case.method.skew_symmetric) == (None, None)
    case = Case.load(FULL, {"fluid.law": "carreau"})
    assert list(case.fluid.parameters) == ["mu_0", "nu_inf", "lambda", "n"]


def test_laws_and_fields_in_sympy_match_by_name_and_can_be_saved():
    rate, a, b, t, height = sp.symbols("shear_rate x y t H")
    law = sp.Max(0.1 * sp.exp(-b) * (1 + rate**2) ** sp.Rational(-1, 4), 1e-3)
    stream = sp.sin(sp.pi * a) * b**2 / height
    ramp = sp.Piecewise((t / 3, (t < 1) & (a >= 0)), (1, True))
    case = channel(
        {
            "fluid": {"law": law},
            "flow.initial_velocity": sp.Matrix([sp.Derivative(stream, b), -stream.diff(a)]),
            "flow.body_force": np.array([0, -9.81]),
            "boundary.xmin.velocity": [ramp * sp.Heaviside(b - 0.1) * sp.Abs(b - 1), 0],
            "boundary.xmin.where": (a < 1e-9) | sp.Eq(b, 7),
        }
    )
    point = {x: 0.5, y: 0.25, TIME: 0.6, SHEAR_RATE: 15**0.5}
    for problem in (case.problem(), read_back(case).problem()):
        inlet = problem.boundaries[0]
        values = problem.law.expression, problem.initial_velocity[0], problem.body_force[1], inlet.velocity[0]
        assert [float(v.subs(point)) for v in values] == pytest.approx([0.05 * np.exp(-0.25), 1, -9.81, 0.15])
        assert [bool(inlet.where.subs({x: at, y: 0})) for at in (0, 1)] == [True, False]


def test_sympy_outside_the_language_is_refused():
    assert "unknown function 'besselj'" in refusal(channel, {"flow.body_force": [sp.besselj(0, x), 0]})
    assert "unknown name 'q'" in refusal(channel, {"flow.body_force": [sp.Symbol("q"), 0]})
