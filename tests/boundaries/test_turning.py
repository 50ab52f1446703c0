"""Walls that turn, and torques."""

import numpy as np
import pytest
from boundaries.cases import WALL, boundaries_of, box, case
from boundaries.couette import BOB, CENTRE, RATE, couette, torque, write_gap
from pytest import approx

import rheodg


@pytest.fixture(scope="module")
def gap(tmp_path_factory):
    return write_gap(tmp_path_factory.mktemp("gap") / "gap.msh")


def test_the_torque_of_a_power_law_between_cylinders(gap):
    result = rheodg.run(couette(gap))
    assert result.summary["torques"] == approx({"bob": -torque(), "cup": torque()}, rel=2e-4)
    assert result.history["torques.bob"][-1] == result.summary["torques"]["bob"]


def test_facets_move_along_themselves(tmp_path):
    boundaries = boundaries_of(couette(write_gap(tmp_path / "facets.msh", order=1, around=8)))
    velocity = boundaries.values["velocity"][boundaries.faces_of("bob")]
    assert np.abs(boundaries.values["speed"]).max() < 1e-15
    assert np.linalg.norm(velocity, axis=1) == approx(RATE * BOB * np.cos(np.pi / 8))


def test_a_plate_turns_about_its_axis_at_a_rate_that_varies():
    rotation = {"rate": "3 * t", "axis": [0, 0, -2], "origin": [1, 2, 7]}
    mesh = {"box": box([0, 0, 0], [1, 1, 1], [1, 1, 1])}
    boundaries = boundaries_of(case({"zmax": WALL | {"rotation": rotation}, "default": WALL}, mesh=mesh))
    (face,) = boundaries.faces_of("zmax")
    x, y, z = boundaries.positions[face]
    assert boundaries.velocity_at(0.5)[face] == approx(1.5 * np.array([y - 2, 1 - x, 0 * z]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.bob.rotation.origin": None}, "rotation: the wall is not round about this axis"),
        ({"boundary.bob.rotation.axis": [0, 0, 1]}, "rotation.axis: in 2D a wall turns in the plane"),
        ({"boundary.bob.rotation.axis": [0, 0, 0]}, "rotation.axis: must be a direction"),
        ({"boundary.bob.rotation.origin": [*CENTRE, 0]}, "rotation.origin: has 3 components"),
        ({"boundary.bob.rotation.rate": None}, "rotation.rate: is missing"),
        ({"boundary.bob.rotation.rate": "sin(t)"}, "rotation.rate: varies in time"),
    ],
)
def test_a_rotation_that_cannot_be(gap, changes, message):
    with pytest.raises(rheodg.InputError, match=message):
        boundaries_of(couette(gap, changes))


def test_a_rotation_with_axisymmetry_takes_only_its_rate():
    wall = WALL | {"rotation": {"rate": 1, "origin": [0, 0]}}
    with pytest.raises(rheodg.InputError, match=r"rotation\.origin: with mesh\.axisymmetric"):
        boundaries_of(case({"default": wall}, {"mesh.axisymmetric": True}))


def test_a_rotation_in_3d_needs_its_axis():
    mesh = {"box": box([0, 0, 0], [1, 1, 1], [1, 1, 1])}
    with pytest.raises(rheodg.InputError, match=r"rotation\.axis: is missing"):
        boundaries_of(case({"default": WALL | {"rotation": {"rate": 1}}}, mesh=mesh))
