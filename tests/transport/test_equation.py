"""The transport equation by itself, against closed forms."""

import numpy as np
import pytest
from heated import case, channel, content, finished, stream, summary
from simplex_meshes import written

import rheodg

POINTS = np.random.default_rng(0).random((200, 2))


def wave_error(cells, diffusivity, time, **changes):
    wave = {"diffusivity": diffusivity, "initial": "sin(2*pi*x) * cos(2*pi*y)"}
    flow, last = finished(stream(cells, {"dye": wave}, time), changes)
    x, y = (POINTS - np.multiply([1, 0.5], flow.time)).T
    exact = np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y) * np.exp(-8 * np.pi**2 * diffusivity * flow.time)
    return np.sqrt(np.mean((last.field_at("dye", POINTS) - exact) ** 2))


@pytest.mark.parametrize("diffusivity", [0, 0.1])
def test_order_in_space(diffusivity):
    errors = [wave_error(cells, diffusivity, {"end": 0.02, "step": 1e-4, "order": 3}) for cells in (3, 6)]
    assert np.log2(errors[0] / errors[1]) > 3.6


def test_order_in_time():
    errors = [wave_error(8, 0.01, {"end": 0.4, "step": step}) for step in (0.01, 0.005)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["splitting", "coupled"])
def test_a_stirred_scalar_is_conserved_and_a_uniform_one_stays_so(scheme):
    tables = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4]}},
        "fluid": {"law": "newtonian", "nu": 0.002},
        "scalar": {"upper": {"initial": "y > 0.75"}, "uniform": {"initial": 500}},
        "boundary": {"ymax": {"type": "velocity", "velocity": [1, 0]}, "default": {"type": "wall"}},
        "method": {"scheme": scheme},
        "time": {"end": 2, "step": 0.05},
    }
    flow, last = finished(tables)
    assert content(flow, "upper") == pytest.approx(0.25, rel=1e-7)
    assert last.field_at("upper", [[0.95, 0.7]]) > 0.5  # it has moved
    assert last.field_at("uniform", POINTS) == pytest.approx(500, rel=1e-12)


@pytest.mark.parametrize("preconditioner", ["auto", "multigrid"])
@pytest.mark.parametrize("diffusivity", [0, 1e-5, 1])
def test_iterations_stay_few_from_diffusion_to_none(diffusivity, preconditioner):
    changes = {
        "scalar.dye.diffusivity": diffusivity,
        "boundary.xmin.scalars.dye": "y",
        "boundary.default.scalars.dye": "y",
        "boundary.xmin.type": "velocity",
        "boundary.xmin.velocity": ["6*y*(1 - y)", 0],
        "solver.preconditioner": preconditioner,
        "output.probes.end": [3.9, 0.3],
    }
    result = rheodg.run(case(channel([32, 4]), changes))
    assert result.summary["probes"]["end"]["dye"] == pytest.approx(0.3, rel=1e-5)
    assert result.history["iterations.scalar"].max() <= 25


def test_the_mean_age_at_the_outlet_is_the_volume_over_the_flow_rate(tmp_path):
    changes = {"scalar.age.source": 1, "output.probes.middle": [1, 0.5]}
    for mesh in ({}, {"mesh.file": written(tmp_path, 2, 5, length=4)}):
        found = summary(channel([4, 4]), changes | mesh)
        assert found["scalars"]["age"]["xmax"] == pytest.approx(4, rel=1e-6)
        assert found["probes"]["middle"]["age"] == pytest.approx(1 / 1.5, rel=0.01)


def test_scalars_react_with_each_other():
    """a -> b at the rate 2 a^2, and b decays at once into c."""
    scalars = {
        "c": {"source": "1e4 * b"},
        "b": {"source": "2 * a^2 - 1e4 * b"},
        "a": {"initial": 1, "source": "-2 * a^2"},
    }
    _, last = finished(stream(2, scalars, {"end": 1, "step": 0.01}))
    assert last.field_at("a", POINTS) == pytest.approx(1 / 3, rel=1e-3)
    assert last.field_at("c", POINTS) == pytest.approx(2 / 3, rel=2e-3)


def test_each_kind_of_thermal_boundary():
    """A slab with a source, which is heated on one side and cooled by a film on the other."""
    k, source, flux, film = 0.5, 3e4, 200.0, 40.0
    changes = {
        "mesh.scale": 0.01,
        "heat": {"conductivity": k, "specific_heat": 2000, "initial_temperature": 300, "source": source},
        "fluid.density": 900,
        "boundary": {
            "xmin": {"type": "wall", "heat_flux": flux},
            "xmax": {"type": "wall", "heat_transfer_coefficient": film, "ambient_temperature": 280},
            "default": {"type": "wall"},
        },
    }
    found, length, leaving = summary(channel([2, 1]), changes), 0.04, flux + source * 0.04
    cooled = 280 + leaving / film
    assert found["temperatures"]["xmax"] == pytest.approx(cooled, rel=1e-8)
    assert found["temperatures"]["xmin"] == pytest.approx(
        cooled + (flux + leaving) / 2 * length / k, rel=1e-8
    )
    assert found["heat_flows"] == pytest.approx(
        {"xmin": 0.01 * flux, "xmax": -0.01 * leaving, "default": 0, "ymin": 0, "ymax": 0}
    )


def test_a_boundary_value_follows_the_time():
    """c = t + x^2 / 2 solves the heat equation."""
    given = {"type": "wall", "scalars": {"c": "t + x^2/2"}}
    changes = {"scalar.c": {"diffusivity": 1, "initial": "x^2/2"}, "boundary": {"default": given}}
    _, last = finished(channel([2, 2], length=1), changes | {"time": {"end": 1, "step": 0.25}})
    assert last.field_at("c", POINTS) == pytest.approx(1 + POINTS[:, 0] ** 2 / 2, rel=1e-6)
