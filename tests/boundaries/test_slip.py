"""Walls along which the fluid slips."""

import numpy as np
import pytest
from boundaries import ducts
from boundaries.cases import SCHEMES, WALL, boundaries_of, case
from boundaries.couette import couette, torque, write_gap
from boundaries.ducts import MELT, NAVIER, PASTE, SLIP, STRESS, by_stress, duct, middle_speed, pushed
from pytest import approx
from scipy.optimize import brentq

import rheodg


@pytest.mark.parametrize("wall", [NAVIER, by_stress(0.5), by_stress(4)])
def test_a_melt_in_a_slit(wall):
    summary = rheodg.run(duct(MELT, wall, pushed())).summary
    assert middle_speed(summary) == approx(ducts.melt_speeds()[0], rel=1e-5)
    assert summary["forces"]["ymax"][0] == approx(STRESS * ducts.LENGTH, rel=1e-5)
    assert summary["wall_shear"]["ymax"] == approx({"mean": STRESS, "max": STRESS}, rel=1e-5)
    assert summary["steps"] <= 40  # the shear rate vanishes on a face, which slows Newton's method


@pytest.mark.parametrize("exponent", [0.5, 2])
def test_a_plug_slides(exponent):
    summary = rheodg.run(duct(PASTE, by_stress(exponent), pushed())).summary
    assert middle_speed(summary) == approx(SLIP, rel=1e-5)
    assert summary["wall_shear"]["ymax"]["mean"] == approx(STRESS, rel=1e-5)
    assert summary["steps"] <= 12


@pytest.mark.parametrize("speed", [1e-9, 1e3])
def test_from_nearly_no_slip_to_nearly_free_slip(speed):
    changes = pushed() | {"method.convection": "none", "solver.preconditioner": "multigrid"}
    summary = rheodg.run(duct({"law": "newtonian", "mu": 50}, by_stress(3, speed), changes)).summary
    assert middle_speed(summary) == approx(speed + STRESS * ducts.RADIUS / 100, rel=1e-5)
    assert summary["steps"] <= 8 and summary["iterations"]["coupled"] <= 15


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_shear_wave_decays_at_the_rate_that_the_slip_length_gives(scheme):
    k = brentq(lambda k: k * np.tan(k / 2) - 1 / 0.3, 0, 3)
    changes = {"mesh.periodic": [["xmin", "xmax"]], "mesh.box.cells": [2, 8], "method.scheme": scheme}
    changes |= {"flow.initial_velocity": [f"cos({k} * (y - 0.5))", 0], "time.step": 0.02}
    energies = rheodg.run(case({"default": WALL | {"slip_length": 0.3}}, changes)).history["kinetic_energy"]
    assert np.log(energies[24] / energies[49]) == approx(0.1 * k**2, rel=1e-3)


@pytest.mark.parametrize(
    ("wall", "slip_speed"),
    [
        ({"slip_length": 5e-3}, lambda stress, shear_rate: 5e-3 * shear_rate),
        ({"slip": {"coefficient": 1e-6, "exponent": 3}}, lambda stress, shear_rate: 1e-6 * stress**3),
    ],
)
def test_the_torque_between_cylinders_that_slip(tmp_path, wall, slip_speed):
    changes = {f"boundary.{name}.{key}": value for name in ("bob", "cup") for key, value in wall.items()}
    summary = rheodg.run(couette(write_gap(tmp_path / "gap.msh", around=24), changes)).summary
    assert summary["torques"] == approx({"bob": -torque(slip_speed), "cup": torque(slip_speed)}, rel=3e-5)
    assert summary["steps"] <= 10 and not summary["warnings"]


def test_slip_along_facets_gets_a_warning(tmp_path, caplog):
    boundaries_of(couette(write_gap(tmp_path / "gap.msh", order=1), {"boundary.cup.slip_length": 1e-3}))
    assert "boundary.cup: flat faces stand for a curved wall" in caplog.text


def test_a_wall_slips_by_one_law():
    with pytest.raises(rheodg.InputError, match="slip: and slip_length are two laws"):
        duct(MELT, NAVIER | by_stress(2), {})
