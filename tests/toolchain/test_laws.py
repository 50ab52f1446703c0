"""Each law against developed flow in a channel, where the shear stress nu(rate) rate is G y."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq

import rheodg
from rheodg.codegen.build import library
from rheodg.codegen.forms.laws.law import saturation

G = 2.0
YIELD = {"yield_stress": 0.6, "regularization": 8}
POWER = {"nu_ref": 0.9, "n": 0.6, "min_shear_rate": 0.2}
CARREAU = {"law": "carreau", "nu_0": 2, "nu_inf": 0.3, "lambda": 1.5, "n": 0.4}
OWN_CARREAU = "0.3 + 1.7 * (1 + (1.5*shear_rate)^2)^-0.3"


def yielding(rate):
    return -0.6 * np.expm1(-8 * rate) / rate


def power(rate):
    return 0.9 * (rate**2 + 0.04) ** -0.2


def carreau(rate):
    return 0.3 + 1.7 * (1 + (1.5 * rate) ** 2) ** -0.3


LAWS = {
    "cross": (
        {"nu_0": 2, "nu_inf": 0.3, "lambda": 1.5, "m": 0.8},
        lambda r: 0.3 + 1.7 / (1 + (1.5 * r) ** 0.8),
    ),
    "power-law": (POWER, power),
    "bingham": ({"nu": 0.7, **YIELD}, lambda r: 0.7 + yielding(r)),
    "herschel-bulkley": (POWER | YIELD, lambda r: power(r) + yielding(r)),
    "casson": ({"nu": 0.2, **YIELD}, lambda r: (0.2**0.5 + yielding(r) ** 0.5) ** 2),
    "expression": ({"nu": OWN_CARREAU}, carreau),
}


def half_channel(fluid, cells=32):
    """Long steps reach the steady state."""
    return rheodg.Case.from_dict(
        {
            "mesh": {
                "box": {"lower": [0, 0], "upper": [0.1, 1], "cells": [1, cells]},
                "periodic": [["xmin", "xmax"]],
            },
            "fluid": fluid,
            "flow": {"body_force": [G, 0]},
            "boundary": {"ymin": {"type": "symmetry"}, "ymax": {"type": "wall"}},
            "method": {"degree": 2, "viscosity": "implicit"},
            "time": {"end": 2e4, "step": 1e4, "order": 1},
            "solver": {"nonlinear_rtol": 1e-4},
        }
    )


def developed_speed(nu, y):
    return quad(lambda s: brentq(lambda rate: nu(rate) * rate - G * s, 1e-12, 100), y, 1)[0]


def error(fluid, nu):
    heights = np.linspace(0.01, 0.99, 15)
    *_, last = rheodg.Simulation(half_channel(fluid))
    exact = np.array([[developed_speed(nu, y), 0] for y in heights])
    return abs(last.velocity_at([[0.03, y] for y in heights]) - exact).max() / exact.max()


@pytest.mark.parametrize("law", LAWS)
def test_channel_flow(law):
    keys, nu = LAWS[law]
    assert error({"law": law, **keys}, nu) < 1e-4


def kernels_of_a_step(fluid):
    simulation = rheodg.Simulation(half_channel(fluid, cells=2))
    next(iter(simulation))
    kernels = simulation._flow.grid.backend.kernels.values()
    return {kernel.entry.path: kernel.signature for kernel in kernels if kernel.entry}


@pytest.mark.parametrize(
    ("fluid", "changes"),
    [
        (CARREAU, {"nu_0": 2.5, "lambda": 1, "n": 0.5, "density": 3}),
        ({"law": "expression", "nu": OWN_CARREAU}, {"nu": "0.4 + 2.0 * (1 + (1.0*shear_rate)^2)^-0.5"}),
    ],
)
def test_changing_a_parameter_compiles_nothing(fluid, changes, monkeypatch):
    before = kernels_of_a_step(fluid)
    monkeypatch.setattr(library, "_Crew", None)
    assert kernels_of_a_step(fluid | changes) == before


def test_a_users_law_costs_what_the_built_in_one_does():
    rate = sp.Symbol("shear_rate")
    own = kernels_of_a_step({"law": 0.3 + 1.7 * (1 + (1.5 * rate) ** 2) ** -0.3})
    built_in = kernels_of_a_step(CARREAU)
    ((own_only,), (built_in_only,)) = (
        [ours[path] for path in ours.keys() - theirs.keys()]
        for ours, theirs in [(own, built_in), (built_in, own)]
    )
    assert own_only.name == built_in_only.name == "viscosity"
    assert own_only.flops <= built_in_only.flops and own_only.bytes == built_in_only.bytes


@pytest.mark.parametrize("at", [1e-9, 0.9e-4, 1.1e-4, 0.9e-3, 1.1e-3, 0.5, 40])
def test_the_regularization_and_its_derivative_keep_their_digits(at):
    s = sp.Symbol("s", positive=True)
    exact = (1 - sp.exp(-s)) / s
    for ours, wanted in [(saturation(s), exact), (saturation(s).diff(s), exact.diff(s))]:
        found = sp.lambdify(s, ours, [{"saturation": lambda s: -np.expm1(-s) / s}, "math"])(at)
        assert found == pytest.approx(float(wanted.evalf(40, subs={s: at})), rel=1e-11)
    elementary = sp.lambdify(s, saturation(s).rewrite(sp.exp), "math")
    assert elementary(at) == pytest.approx(-np.expm1(-at) / at, rel=1e-12)
