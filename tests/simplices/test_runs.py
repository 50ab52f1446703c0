"""What surrounds a run on simplices: ranks, restarts, back ends, commands and users' own forms."""

import json

import numpy as np
import pytest
import sympy as sp
import tomli_w
from ranks import succeed

import rheodg
from rheodg.codegen import COORDINATES, Form, Space, average, dot, grad, jump, normal, show
from rheodg.codegen.build import toolchain
from rheodg.rehearsal import kernels_of
from rheodg.runtime.output.history import flatten, read_table
from rheodg.runtime.output.vtu import read_last_frame


def channel(mesh_file, dim, end=0.2):
    return {
        "mesh": {"file": str(mesh_file(dim, 2, 2)), "refine": 3 - dim},
        "fluid": {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5},
        "boundary": {
            "xmin": {"type": "flow-rate", "flow_rate": "sin(5*t)^2"},
            "xmax": {
                "type": "windkessel",
                "proximal_resistance": 1,
                "capacitance": 1,
                "distal_resistance": 1,
            },
            "default": {"type": "wall"},
        },
        "method": {"degree": 2},
        "time": {"end": end, "step": 0.02},
        "solver": {"rtol": 1e-10},
        "output": {"probes": {"a": [0.7, 0.4, 0.3][:dim]}, "wall_shear": ["default"]},
    }


def measured(summary):
    return flatten({key: summary[key] for key in ("kinetic_energy", "probes", "wall_shear", "pressures")})


def command(*words, ranks=1):
    return succeed(ranks, "-m", "rheodg", *words)


def mean_wall_shear(folder):
    pieces = read_last_frame(folder / "wall.pvd")
    return np.sort(np.concatenate([p.fields["time_averaged_wall_shear_stress"].ravel() for p in pieces]))


def test_a_run_that_is_resumed_on_other_ranks_gives_the_same_result(mesh_file, tmp_path):
    whole = rheodg.run(rheodg.Case.from_dict(channel(mesh_file, 3, 0.3)), tmp_path / "whole").summary
    case, parts = tmp_path / "case.toml", tmp_path / "parts"
    for end, ranks in ((0.22, 3), (0.3, 2)):
        case.write_text(tomli_w.dumps(channel(mesh_file, 3, end)))
        command("run", case, "--output", parts, "--resume", ranks=ranks)
    assert measured(json.loads((parts / "summary.json").read_text())) == pytest.approx(
        measured(whole), abs=1e-7
    )
    np.testing.assert_allclose(mean_wall_shear(parts), mean_wall_shear(tmp_path / "whole"), atol=1e-7)


def test_a_frame_holds_the_flow(mesh_file, tmp_path):
    exact = {"velocity": ["y^2", "z^2", "x^2"], "pressure": "x + y - 2*z"}
    tables = {
        "mesh": {"file": mesh_file(3, 2)},
        "exact": exact,
        "boundary": {"default": {"type": "velocity"}},
    }
    tables |= {"fluid": {"law": "newtonian", "nu": 1}, "time": {"steady": True}}
    rheodg.run(rheodg.Case.from_dict(tables), tmp_path)
    (frame,) = read_last_frame(tmp_path / "fields.pvd")
    x, y, z = frame.points.swapaxes(0, 1)
    expected = {
        "velocity": [y**2, z**2, x**2],
        "pressure": [x + y - 2 * z],
        "vorticity": [-2 * z, -2 * x, -2 * y],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(frame.fields[name].swapaxes(0, 1), values, atol=1e-5)


def test_opencl_gives_the_same_flow(mesh_file):
    cases = (
        rheodg.Case.from_dict(channel(mesh_file, 2, 0.06), {"solver.backend": b}) for b in ("c", "opencl")
    )
    compiled, on_device = (measured(rheodg.run(case).summary) for case in cases)
    assert on_device == pytest.approx(compiled, abs=1e-8)


@pytest.mark.parametrize("changes", [{"method.degree": None}, {"time": {"end": 2, "step": 1}}])
def test_generate_foresees_every_kernel_of_a_run(mesh_file, changes):
    case = rheodg.Case.from_dict(channel(mesh_file, 3), changes | {"solver.rtol": 1e-3})
    simulation = rheodg.Simulation(case)
    assert list(simulation)
    assert set(simulation._flow.grid.backend.kernels) <= set(kernels_of(case, toolchain.host()))


def test_converge_finds_the_order_without_an_exact_solution(mesh_file, tmp_path):
    tables = {
        "mesh": {"file": str(mesh_file(2, 2)), "refine": 1},
        "fluid": {"law": "newtonian", "nu": 1},
        "boundary": {"default": {"type": "velocity", "velocity": ["exp(x)*cos(y)", "-exp(x)*sin(y)"]}},
        "method": {"degree": 2},
        "time": {"steady": True},
    }
    (tmp_path / "case.toml").write_text(tomli_w.dumps(tables))
    command("converge", tmp_path / "case.toml", "--in", "space", "--levels", 3, "--output", tmp_path)
    assert read_table(tmp_path / "convergence_in_space.csv")["orders.velocity"][1] == pytest.approx(
        3, abs=0.2
    )


def test_bench_gives_one_energy_in_both_precisions():
    options = ["viscous", "--geometry=simplex", "--degree=2", "--cells=2", "--json", "--precision"]
    double, single = (json.loads(command("bench", *options, p).splitlines()[0]) for p in ("double", "float"))
    assert double["dofs"] == 8 * 6 * 30 and single["energy"] == pytest.approx(double["energy"], rel=1e-5)


@pytest.mark.parametrize("geometry", ["simplex", "curved-simplex"])
def test_every_stage_can_be_shown(geometry):
    space = Space(2, 2)
    form = Form(
        cell=dot(grad(space.test()), grad(space.field("u"))), face=space.test() * jump(space.field("u"))
    )
    words = {"form": "rule of degree 4", "flux": "flux[dv_dxi]", "loopy": "neighbour_row", "cost": "6 DoFs"}
    for stage, word in (words | {"c": "gather_across(u_exterior", "opencl": "__kernel"}).items():
        assert word in show(form, stage, geometry)


def test_a_users_form_obeys_the_divergence_theorem(mesh_file):
    x, y, _ = COORDINATES
    domain, scalars, vectors = rheodg.Domain({"file": mesh_file(2, 3)}), Space(2, 2), Space(2, 3, 2)
    w, q, n = vectors.field("w"), scalars.test(), normal(2)
    values = domain.interpolate(vectors, [x**3 + y, x * y**2])
    weak = Form(-dot(grad(q), w), q * dot(average(w), n), q * dot(w, n))
    strong = Form(q * (3 * x**2 + 2 * x * y), points=4)
    np.testing.assert_allclose(domain.apply(weak, w=values).array, domain.apply(strong).array, atol=1e-13)
    assert domain.integrate(sp.exp(x) * w[1], w=values) == pytest.approx(1 / 3)
    points, found = domain.nodal_values(vectors, values)
    np.testing.assert_allclose(found[:, 0], points[:, 0] ** 3 + points[:, 1], atol=1e-13)
