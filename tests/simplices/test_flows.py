"""Whole flows on triangles and tetrahedra, against exact solutions."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import rheodg
from rheodg.codegen.forms.laws import LAWS, formula, parameters
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import SHEAR_RATE, TEMPERATURE

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
MESHES = runpy.run_path(str(BENCHMARKS / "tetrahedra_meshes.py"))
CARREAU = {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5}
WALL, OUTFLOW = {"type": "wall"}, {"type": "outflow"}
WAVES = {
    2: {"velocity": ["sin(x)*cos(y)", "-cos(x)*sin(y)"], "pressure": "cos(x)*cos(y)"},
    3: {"velocity": ["sin(y) + cos(z)", "sin(z) + cos(x)", "sin(x) + cos(y)"], "pressure": "sin(x + y - z)"},
}


def summary(tables, changes=None):
    return rheodg.run(rheodg.Case.from_dict(tables, changes)).summary


def manufactured(path, dim, degree=2):
    return {
        "mesh": {"file": path},
        "fluid": CARREAU,
        "exact": WAVES[dim],
        "boundary": {"xmax": {"type": "traction"}, "default": {"type": "velocity"}},
        "method": {"degree": degree},
        "time": {"steady": True},
    }


@pytest.mark.parametrize(
    ("dim", "degree", "bend"),
    [(2, 2, None), (2, 3, ["x + 0.1*sin(2*y)", "y + 0.1*sin(2*x)"]), (3, 2, None)],
)
def test_the_velocity_has_order_k_plus_one_and_the_pressure_k(mesh_file, dim, degree, bend):
    tables = manufactured(mesh_file(dim, 4 - dim), dim, degree)
    coarse, fine = (summary(tables, {"mesh.refine": n, "mesh.map": bend})["errors"] for n in (2, 3))
    assert math.log2(coarse["velocity"] / fine["velocity"]) > degree + 0.8
    assert math.log2(coarse["pressure"] / fine["pressure"]) > degree - 0.2


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"convection": "explicit"},
        {"convection": "implicit", "viscosity": "newton"},
        {"scheme": "coupled", "viscosity": "implicit"},
    ],
)
def test_each_scheme_has_second_order_in_time(mesh_file, method):
    """The spaces hold this flow exactly, and the viscosity nearly."""
    exact = {"velocity": ["(2 + sin(2*t))*(2*y + y^2/4)", "cos(2*t)*x^2/4"], "pressure": "sin(2*t)*(x - y)"}
    tables = manufactured(mesh_file(2, 2), 2) | {"exact": exact, "method": {"degree": 2, **method}}
    tables["boundary"] = {"default": {"type": "velocity"}}
    long, short = (summary(tables, {"time": {"end": 0.2, "step": dt}})["errors"] for dt in (0.005, 0.0025))
    assert math.log2(long["pressure"] / short["pressure"]) > 1.7 and short["velocity"] < 1e-5


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.1, "step": 0.02}])
def test_poiseuille_flow_is_exact_with_every_kind_of_boundary(mesh_file, time):
    """Between a wall and a mirror, 1.5 y (2 - y) carries a flow rate of 1 under a gradient of 3 mu."""
    tables = {
        "mesh": {"file": mesh_file(3, 2, 2)},
        "fluid": {"law": "newtonian", "mu": 0.2, "density": 2},
        "flow": {"initial_velocity": ["1.5*y*(2 - y)", 0, 0] if "end" in time else [0, 0, 0]},
        "boundary": {
            "xmin": {"type": "flow-rate", "flow_rate": 1},
            "xmax": {"type": "resistance", "resistance": 5, "distal_pressure": 1},
            "ymin": WALL,
            "default": {"type": "symmetry"},
        },
        "time": time,
        "solver": {"rtol": 1e-9, "nonlinear_rtol": 1e-9},
        "output": {"probes": {"a": [0.7, 0.4, 0.3]}, "wall_shear": ["ymin"], "forces": ["ymin"]},
    }
    found = summary(tables)
    assert found["dofs"] == 34 * found["cells"]
    assert found["probes"]["a"]["velocity"] == pytest.approx([0.96, 0, 0], abs=1e-6)
    assert found["probes"]["a"]["pressure"] == pytest.approx(6 + 0.6 * 1.3, rel=1e-5)
    assert [found["pressures"][name] for name in ("xmin", "xmax")] == pytest.approx([7.2, 6], rel=1e-5)
    assert found["wall_shear"]["ymin"] == pytest.approx({"mean": 0.6, "max": 0.6}, rel=1e-5)
    assert found["forces"]["ymin"] == pytest.approx([1.2, -13.2, 0], abs=1e-4)


@pytest.mark.parametrize("law", [law for law in LAWS if not formula(law).has(TEMPERATURE)])
def test_every_law_gives_its_developed_flow_between_periodic_ends(mesh_file, law):
    values = {
        "nu": 1,
        "nu_0": 2,
        "nu_inf": 0.5,
        "nu_ref": 1,
        "lambda": 2,
        "n": 0.7,
        "a": 2,
        "m": 2,
        "kappa": 1,
    }
    values |= {"min_shear_rate": 0.3, "yield_stress": 0.2, "regularization": 3}
    fluid = {key: values[key] for key in parameters(law)}
    tables = {
        "mesh": {"file": mesh_file(2, 2), "refine": 2, "periodic": [["xmin", "xmax"]]},
        "fluid": {"law": law, **fluid},
        "flow": {"body_force": [1, 0]},
        "boundary": {"default": WALL},
        "method": {"degree": 2},
        "time": {"steady": True},
        "output": {"probes": {"middle": [0.3, 0.5]}},
    }
    rates = np.linspace(1e-4, 2, 20000)
    nu = Law(formula(law), fluid).expression
    with np.errstate(invalid="ignore"):  # in a series that is not taken
        stresses = rates * sp.lambdify(SHEAR_RATE, nu)(rates)
    distances = np.linspace(0, 0.5, 2001)  # from the middle; the stress equals them
    exact = np.trapezoid(np.interp(distances, stresses, rates), distances)
    assert summary(tables)["probes"]["middle"]["velocity"][0] == pytest.approx(exact, rel=2e-3)


def test_the_wall_shear_in_a_curved_pipe_is_right_at_every_point(tmp_path):
    MESHES["pipe"](tmp_path / "pipe.msh", 1, 1, 0.3, order=2)
    tables = {
        "mesh": {"file": tmp_path / "pipe.msh"},
        "fluid": {"law": "newtonian", "nu": 1},
        "boundary": {"inlet": {"type": "flow-rate", "flow_rate": "pi"}, "outlet": OUTFLOW, "wall": WALL},
        "method": {"degree": 2, "convection": "none"},
        "time": {"steady": True},
        "output": {"wall_shear": ["wall"]},
    }
    simulation = rheodg.Simulation(rheodg.Case.from_dict(tables))
    assert list(simulation)
    stress = simulation._monitors.wall_snapshot().fields["wall_shear_stress"]
    assert abs(stress - np.array([0, 0, 4])[:, None]).max() < 0.04


@pytest.mark.parametrize(
    ("name", "sizes"),
    [("pipe", (0.4,)), ("pipe", (0.17, 1, False)), ("layered_pipe", (0.5, 0.01, 6, 1.5))],
    ids=["coarse", "fine with slivers", "layers of aspect ratio 50"],
)
def test_iterations_stay_few(tmp_path, name, sizes):
    MESHES[name](tmp_path / "pipe.msh", 1, 1, *sizes)
    tables = {
        "mesh": {"file": tmp_path / "pipe.msh"},
        "fluid": CARREAU,
        "flow": {"initial_velocity": [0, 0, "2*(1 - x^2 - y^2)"]},
        "boundary": {"inlet": {"type": "flow-rate", "flow_rate": "pi"}, "outlet": OUTFLOW, "wall": WALL},
        "time": {"end": 0.1, "step": 0.05},
    }
    counts = summary(tables)["iterations"]
    assert all(0 < counts[solve] <= 20 for solve in ("pressure", "viscous", "penalty")), counts
