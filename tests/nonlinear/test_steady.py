"""time.steady, from rest."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import ranks
from nonlinear.flows import BINGHAM, PLUG_ERROR, cavity, channel, developed_speed, example, last_step

import rheodg

MULTIGRID = {"solver.preconditioner": "multigrid"}
LAWS = {
    "bingham": (BINGHAM, lambda rate: 0.1 * rate - 0.25 * np.expm1(-1000 * rate)),
    "thickening": (
        {"law": "carreau", "nu_0": 1e-3, "nu_inf": 0, "lambda": 100, "n": 2},
        lambda rate: 1e-3 * rate * np.hypot(1, 100 * rate),
    ),
}


def assert_is_the_cylinder_benchmark(summary):
    """Nabh's values for Schaefer and Turek's 2D-1, within the error of 112 cells of degree 3."""
    drag, lift = 500 * np.array(summary["forces"]["cylinder"])
    assert drag == pytest.approx(5.579535, rel=1e-3)
    assert lift == pytest.approx(0.0106189, rel=0.05)
    assert summary["steps"] <= 7


@pytest.mark.parametrize("changes", [{}, MULTIGRID])
def test_cylinder(changes):
    assert_is_the_cylinder_benchmark(rheodg.run(example("cylinder", {"method.degree": 3} | changes)).summary)


def test_cylinder_on_two_ranks():
    script = """
import json, rheodg
from nonlinear.flows import example
for choice in ("auto", "multigrid"):
    summary = rheodg.run(example("cylinder", {"method.degree": 3, "solver.preconditioner": choice})).summary
    from mpi4py import MPI
    if MPI.COMM_WORLD.rank == 0:
        print("summary", json.dumps(summary), flush=True)
"""
    lines = [line for line in ranks.succeed(2, "-c", script).splitlines() if line.startswith("summary ")]
    assert len(lines) == 2
    for line in lines:
        assert_is_the_cylinder_benchmark(json.loads(line.removeprefix("summary ")))


@pytest.mark.parametrize(("law", "changes"), [("bingham", {}), ("bingham", MULTIGRID), ("thickening", {})])
def test_developed_flow(law, changes):
    """The yield surface lies on faces, which is the hardest place for it."""
    fluid, stress = LAWS[law]
    last, heights = last_step(channel(fluid, changes)), (0.1, 0.4, 0.8)
    speeds = last.velocity_at([[0.3, y] for y in heights])[:, 0]
    expected = [developed_speed(stress, y) for y in heights]
    assert speeds[0] == pytest.approx(expected[0], rel=PLUG_ERROR)
    assert speeds[1:] == pytest.approx(expected[1:], rel=1e-3)
    assert last.number <= 25


def test_a_cube_at_a_reynolds_number_of_1000_takes_few_linear_iterations():
    studies = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "steady.py"))
    summary = studies["cube"](6, degree=2)
    assert summary["status"] == "completed" and summary["iterations"]["coupled"] <= 40


def test_a_cavity_beyond_the_reach_of_plain_newton():
    """Re = 1000. Botella and Peyret's least velocity on the centre line, within the error of 8 x 8 cells."""
    last = last_step(cavity({"law": "newtonian", "nu": 1e-3}))
    assert last.velocity_at([0.5, 0.1717])[0] == pytest.approx(-0.38857, rel=0.04)
    assert last.number <= 20


def test_units_do_not_matter():
    def scaled(length, speed):
        fluid = BINGHAM | {"nu": 0.1 * length * speed, "yield_stress": 0.25 * speed**2}
        changes = {"mesh.scale": length, "flow.body_force": [speed**2 / length, 0]}
        last = last_step(channel(fluid | {"regularization": 100 * length / speed}, changes))
        return last.values["kinetic_energy"] / speed**2

    assert scaled(1e-5, 1e3) == pytest.approx(scaled(1, 1), rel=1e-5)


def test_fluid_at_rest_under_gravity_stays_so():
    last = last_step(channel(BINGHAM, {"flow.body_force": [0, -2]}))
    assert last.values["kinetic_energy"] < 1e-24
    assert last.pressure_at([[1, 0.6]]) == pytest.approx(-1.2)


def test_a_windkessel_is_its_two_resistances():
    sizes = {"proximal_resistance": 30, "capacitance": 1, "distal_resistance": 70}
    changes = {"boundary.xmin": {"type": "velocity", "velocity": ["6*y*(1 - y)", 0]}, "mesh.refine": 1}
    changes |= {"boundary.xmax": {"type": "windkessel", **sizes}, "boundary.ymax.velocity": [0, 0]}
    last = last_step(cavity({"law": "newtonian", "nu": 0.1}, changes))
    assert last.pressure_at([[0.3, 0.4]]) == pytest.approx(100 + 0.7 * 12 * 0.1)


def test_a_flow_without_a_steady_state_fails_with_advice(monkeypatch):
    """Nothing holds back the fluid between two mirrors."""
    case = channel({"law": "newtonian", "nu": 0.1}, {"boundary.default.type": "symmetry"})
    simulation = rheodg.Simulation(case)
    monkeypatch.setattr("rheodg.runtime.schemes.steady.MAX_ITERATIONS", 10)
    with pytest.raises(rheodg.Diverged, match="in place of time.steady"):
        list(simulation)


def test_a_resumed_solve_starts_from_the_checkpoint(tmp_path):
    case = channel(BINGHAM)
    first = rheodg.run(case, tmp_path).summary
    again = rheodg.run(case, tmp_path, resume=True).summary
    assert again["kinetic_energy"] == pytest.approx(first["kinetic_energy"], rel=1e-5)
    assert again["steps"] <= first["steps"] + 2
