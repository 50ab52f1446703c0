"""A pipe in SI units, whose flow the polynomials hold exactly: what is reported, written and refused."""

import math

import numpy as np
import pytest

import rheodg
from rheodg.case.report import describe_case
from rheodg.runtime.errors import InputError
from rheodg.runtime.output import vtu
from rheodg.runtime.output.picture.maps import choose_plane, field_maps
from rheodg.runtime.output.picture.units import units_of

RADIUS, LENGTH, MU, DENSITY, RATE, RESISTANCE = 2e-3, 1e-2, 0.5, 1200, 1e-6, 3e8
SPEED, SHEAR_RATE = 2 * RATE / (math.pi * RADIUS**2), 4 * RATE / (math.pi * RADIUS**3)
PIPE = {
    "mesh": {"box": {"lower": [0, -1e-17], "upper": [LENGTH, RADIUS], "cells": [3, 2]}, "axisymmetric": True},
    "fluid": {"law": "newtonian", "mu": MU, "density": DENSITY},
    "boundary": {
        "xmin": {"type": "flow-rate", "flow_rate": RATE},
        "xmax": {"type": "resistance", "resistance": RESISTANCE},
        "ymax": {"type": "wall"},
    },
    "method": {"degree": 2},
    "time": {"steady": True},
    "solver": {"nonlinear_rtol": 1e-10},
    "output": {"forces": ["ymax"], "wall_shear": ["ymax"], "probes": {"middle": [LENGTH / 2, 0]}},
}
# Stretched along the axis and turned as a rigid body: the shear rate is sqrt(3) times the stretching's.
STRETCHED = {
    "boundary": {"default": {"type": "velocity", "velocity": ["2*x", "-y", "5*y"]}},
    "method.convection": "none",
    "fluid": {"law": "expression", "nu": "1/(1 + shear_rate^2)^0.1"},
    "output": {"probes": {"on": [LENGTH / 2, 0], "near": [LENGTH / 2, 1e-15]}},
}


def case(changes=None):
    return rheodg.Case.from_dict(PIPE, changes)


@pytest.fixture(scope="module")
def stretched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stretched")
    return folder, rheodg.run(case(STRETCHED), folder).summary


@pytest.mark.parametrize(
    "axis",
    [
        {},
        {"boundary.default": {"type": "wall"}},
        {"boundary.ymin": {"type": "outflow"}},
        {"boundary.axis": {"type": "wall", "where": "y < 1e-9"}},
    ],
)
def test_poiseuille_flow_whatever_is_said_of_the_axis(axis):
    summary = rheodg.run(case(axis)).summary
    drop = 8 * MU * LENGTH * RATE / (math.pi * RADIUS**4)
    assert summary["flow_rates"]["xmax"] == pytest.approx(RATE)
    assert summary["pressures"]["xmax"] == pytest.approx(RESISTANCE * RATE)
    assert summary["pressures"]["xmin"] == pytest.approx(RESISTANCE * RATE + drop)
    assert summary["forces"]["ymax"][0] == pytest.approx(drop * math.pi * RADIUS**2)
    assert summary["wall_shear"]["ymax"]["mean"] == pytest.approx(MU * SHEAR_RATE)
    assert summary["probes"]["middle"]["velocity"] == pytest.approx([SPEED, 0], abs=1e-7 * SPEED)
    assert summary["kinetic_energy"] == pytest.approx(SPEED**2 / 6)


def test_derived_fields_have_their_hoop_terms_on_the_axis_too(stretched):
    folder, summary = stretched
    for probe in summary["probes"].values():
        assert probe["nu"] == pytest.approx(13**-0.1)
    (piece,) = vtu.read_last_frame(folder / "fields.pvd")
    np.testing.assert_allclose(piece.fields["velocity"][:, 2], 5 * piece.points[:, 1], atol=1e-9)
    np.testing.assert_allclose(piece.fields["shear_rate"], 2 * math.sqrt(3), rtol=1e-6)
    np.testing.assert_allclose(np.moveaxis(piece.fields["vorticity"], 1, -1) - [10, 0, 0], 0, atol=1e-5)


def test_the_picture_shows_the_swirl_and_the_whole_bodys_units(stretched):
    frame = vtu.read_last_frame(stretched[0] / "fields.pvd")
    swirl = next(each for each in field_maps(frame, choose_plane(frame)) if each.title == "Swirl")
    assert np.nanmax(swirl.values) == pytest.approx(5 * RADIUS, rel=0.01)
    assert units_of(stretched[0], 2)["flow rate"] == "m³/s"


def test_a_start_from_a_result_keeps_its_swirl_or_says_so(stretched, caplog):
    start = {"flow.start_from": str(stretched[0])}
    (piece,) = vtu.read_last_frame(stretched[0] / "fields.pvd")
    started = rheodg.Simulation(case(STRETCHED | start))._monitors.snapshot()
    np.testing.assert_allclose(started.fields["velocity"], piece.fields["velocity"], atol=1e-12)
    assert "is left out" not in caplog.text
    describe_case(case(start))
    assert "is left out" in caplog.text


def test_a_checkpoint_must_agree_on_the_axis_and_the_swirl(stretched):
    assert rheodg.run(case(STRETCHED), stretched[0], resume=True).summary["status"] == "completed"
    for changes in ({}, {"mesh.axisymmetric": False, "boundary.ymin.type": "wall"}):
        with pytest.raises(InputError, match=r"written with mesh.axisymmetric = true \(with swirl\)"):
            rheodg.run(case(changes), stretched[0], resume=True)


def test_one_swirling_vector_gives_the_others_a_third_component():
    changes = {"flow.body_force": [1, 0], "boundary.ymax": {"type": "velocity", "velocity": [0, 0, 1]}}
    assert case(changes).problem().body_force == (1, 0, 0)


def test_the_check_measures_the_whole_body():
    report = describe_case(case({"boundary.ymax.where": "y > 1.9e-3", "flow.initial_velocity": [0, 0, 0]}))
    assert report["volume"] == pytest.approx(math.pi * RADIUS**2 * LENGTH)
    ends, wall = math.pi * RADIUS**2, 2 * math.pi * RADIUS * LENGTH
    assert report["boundaries"] == pytest.approx({"xmin": ends, "xmax": ends, "ymin": 0, "ymax": wall})
    assert report["dofs"] == 6 * (3 * 9 + 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh.box.lower": [0, -1e-4]}, "reaches across the axis"),
        ({"mesh.map": ["x", "y - 0.1*x"]}, "reaches across the axis"),
        ({"mesh.box.lower": [0, 1e-3]}, "no condition for 'ymin'"),
        ({"mesh.box": {"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [1, 1, 1]}}, "needs a 2D mesh"),
        ({"mesh.periodic": [["ymin", "ymax"]], "boundary.ymax": None}, "only x can be periodic"),
        ({"output.probes.middle": [0, 0, 0]}, "has 3 components"),
        ({"flow.body_force": [0, 0, "z"]}, "depends on z"),
        ({"mesh.axisymmetric": False, "flow.body_force": [0, 0, 1]}, "set mesh.axisymmetric for a swirl"),
    ],
)
def test_the_check_refuses(changes, message):
    with pytest.raises(InputError, match=message):
        describe_case(case(changes))
