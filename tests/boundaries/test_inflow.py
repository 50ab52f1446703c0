import logging
from dataclasses import replace

import numpy as np
import pytest
import ranks
from boundaries import womersley
from boundaries.cases import (
    MPI,
    OUTFLOW,
    SCHEMES,
    SYMMETRY,
    WALL,
    Backend,
    boundaries_of,
    box,
    case,
    inlet,
    make_boundaries,
    make_grid,
    on_inlet,
)
from input.cases import ARTERIES, needs_arteries
from meshes import rotate_cells
from pytest import approx
from scipy.spatial.transform import Rotation

import rheodg


def duct(condition, cells=(2, 6, 3), degree=4, **mesh):
    """Its cross-section is |y| < 1, |z| < 0.5."""
    mesh = {"box": box([0, -1, -0.5], [1, 1, 0.5], list(cells)), **mesh}
    return case({"xmin": condition, "xmax": OUTFLOW, "default": WALL}, {"method.degree": degree}, mesh=mesh)


def duct_series(y, z):
    """-Laplacian w = 1 by separation of variables, scaled to a unit flux."""
    k = np.pi * np.arange(1, 400, 2)[:, None]
    w = 4 * np.sin(k / 2) / k**3 * (1 - decay(k, y)) * np.cos(k * z)
    return w.sum(axis=0) / (16 / k**4 * (1 - np.tanh(k) / k)).sum()


def decay(k, y):
    """cosh(k y) / cosh(k), without overflow."""
    return (np.exp(k * (y - 1)) + np.exp(-k * (y + 1))) / (1 + np.exp(-2 * k))


def check_slanted_duct():
    """Turned in space, with distorted cells whose own axes point any way."""
    turn = Rotation.from_rotvec([0.3, 0.5, -0.4]).as_matrix()
    distorted = ["x", "y + 0.1*sin(pi*y)*sin(3*z)", "z + 0.05*sin(2*pi*z)*y"]
    moved = [" + ".join(f"({a:.17g})*({b})" for a, b in zip(row, distorted)) for row in turn]
    problem = duct(inlet(2.5), cells=(1, 6, 3), map=moved, refine=1).problem(MPI.COMM_WORLD)
    mesh = replace(rotate_cells(problem.mesh, np.random.default_rng(0)), box=None, lattice=None)
    problem = replace(problem, mesh=mesh)
    boundaries = make_boundaries(problem, make_grid(problem, MPI.COMM_WORLD, Backend()))
    assert len(boundaries.faces_of("xmin"))
    positions, velocity, flux = on_inlet(boundaries, "xmin")
    assert flux == approx(2.5, rel=1e-13)
    assert velocity == approx(2.5 * turn[:, :1] * duct_series(*(turn.T @ positions)[1:]), abs=1e-3)


def test_the_developed_profile_of_a_duct_is_the_series():
    check_slanted_duct()


def test_an_inlet_may_be_spread_over_ranks():
    thinning = "from boundaries.test_developed import *; test_a_square_duct_of_quadrilaterals()"
    ranks.succeed(2, "-c", f"from boundaries.test_inflow import *; check_slanted_duct(); {thinning}")


def test_mirrors_and_periodic_sides_are_no_walls():
    boundary = {"xmin": inlet(3), "xmax": OUTFLOW, "ymin": SYMMETRY, "ymax": WALL}
    mesh = {"box": box([0, 0, 0], [1, 1, 2], [1, 2, 1]), "periodic": [["zmin", "zmax"]]}
    (_, y, _), velocity, _ = on_inlet(boundaries_of(case(boundary, mesh=mesh)), "xmin")
    assert velocity[0] == approx(2.25 * (1 - y**2))
    _, velocity, _ = on_inlet(boundaries_of(case(boundary | {"ymax": SYMMETRY}, mesh=mesh)), "xmin")
    assert velocity[0] == approx(1.5)


def test_only_a_plug_fits_a_curved_inlet():
    dome = {"map": ["x + 0.3*y^2", "y", "z"], "degree": 2}
    (_, y, _), velocity, flux = on_inlet(boundaries_of(duct(inlet(2, profile="plug"), **dome)), "xmin")
    area = np.hypot(1, 0.6) + np.arcsinh(0.6) / 0.6
    assert flux == approx(2, rel=1e-13)
    assert velocity == approx(2 / area * np.array([1 + 0 * y, -0.6 * y, 0 * y]) / np.hypot(1, 0.6 * y))
    with pytest.raises(rheodg.InputError, match=r"boundary\.xmin: .* needs a flat inlet.* 30 degrees.*plug"):
        boundaries_of(duct(inlet(2), **dome))


@pytest.mark.parametrize("profile", ["developed", "womersley"])
def test_an_inlet_that_is_not_quite_flat_flows_one_way_with_the_exact_flux(profile):
    """Its normals lean up to 11 degrees. The flow is so slow that both profiles are the flat duct's."""
    condition = inlet("2 + sin(t/1e4)", period=2e4 * np.pi, profile=profile)
    dome = duct(condition, map=["x + 0.1*y^2", "y", "z"])
    (_, y, z), velocity, flux = on_inlet(boundaries_of(dome), "xmin", 5e3 * np.pi)
    assert flux == approx(3, rel=1e-13)
    assert velocity[1:] == approx(0 * velocity[1:], abs=1e-13)
    assert velocity[0] == approx(3 * duct_series(y, z), abs=0.03)


@needs_arteries
def test_the_caps_of_a_real_artery_take_every_profile():
    waveform = {"file": str(ARTERIES / "carotid" / "ICA_values")}
    boundary = {
        "inlet": inlet(waveform, period=0.951, profile="womersley"),
        "outlet_2": inlet(-0.25),
        "outlet_1": OUTFLOW,
        "wall": WALL,
    }
    mesh = {"file": str(ARTERIES / "carotid" / "carotid.msh")}
    boundaries = boundaries_of(case(boundary, {"fluid.nu": 3.3}, mesh=mesh))
    assert on_inlet(boundaries, "inlet")[2] == approx(np.loadtxt(waveform["file"])[0, 1], rel=1e-12)
    assert on_inlet(boundaries, "outlet_2")[2] == approx(-0.25, rel=1e-12)


@pytest.fixture
def waveform(tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text("time,flow rate\n0.1,1\n0.2,5\n0.3,-1\n")
    return str(path)


@pytest.mark.parametrize("profile", ["developed", "plug", "womersley"])
def test_the_reported_flux_is_the_repeated_waveform(profile, waveform):
    boundary = {"xmin": inlet(waveform, period=0.4, profile=profile), "xmax": OUTFLOW, "default": WALL}
    history = rheodg.run(case(boundary, time={"end": 0.8, "step": 0.05})).history
    assert -history["flow_rates.xmin"] == approx(2 * [0.5, 1, 3, 5, 2, -1, -0.5, 0], abs=1e-12)


def test_a_waveform_without_a_period_must_cover_the_run(waveform):
    with pytest.raises(rheodg.InputError, match=r"covers t = 0\.1 to 0\.3, and the run 0 to 1; give period"):
        case({"xmin": inlet(waveform), "default": OUTFLOW})


def test_an_expression_repeats_with_its_period_and_says_so(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("rheodg"), "propagate", True)
    boundaries_of(case({"xmin": inlet("sin(5*pi*t)", period=0.4), "default": OUTFLOW}))
    assert not caplog.text
    boundaries = boundaries_of(case({"xmin": inlet("t", period=0.4), "default": OUTFLOW}))
    assert on_inlet(boundaries, "xmin", 0.9)[2] == approx(0.1)
    assert "boundary.xmin.flow_rate" in caplog.text and "repeated" in caplog.text


@pytest.mark.parametrize("scheme", SCHEMES)
def test_womersley_flow_in_a_channel(scheme):
    errors = womersley.largest_errors(2, {"method.scheme": scheme})
    print(f"Womersley channel, {scheme}:", womersley.listed(errors))
    assert max(errors.values()) < 0.005, errors
