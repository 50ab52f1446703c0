"""The manufactured Carreau flow. Published errors are R. Schussnig's, from the paper's studies in ExaDG."""

import itertools

import numpy as np
import pytest

import rheodg
from rheodg.cli.arguments import bundled_examples

CASE = rheodg.Case.load(bundled_examples()["manufactured"])
SCHEMES = "splitting", "coupled"
# The error in space is below 1e-10, so that in time is all that shows.
EXACT_IN_SPACE = {"method.degree": 8, "mesh.refine": 0, "solver.rtol": 1e-4, "solver.nonlinear_rtol": 1e-3}


def errors(changes):
    return np.array(list(rheodg.run(CASE.changed(changes)).summary["errors"].values()))


def orders(changes, key, coarse, fine):
    """Of the velocity and the pressure."""
    return np.log2(errors(changes | {key: coarse}) / errors(changes | {key: fine}))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("degree", "on_one_cell", "on_16_by_16"),
    [(2, (1.02e-2, 1.67e-1), (3.60e-6, 6.66e-4)), (3, (4.68e-4, 2.69e-3), (7.17e-9, 6.66e-7))],
)
def test_errors_and_orders_in_space(scheme, degree, on_one_cell, on_16_by_16):
    # The published step, over 10 of its 10,000 steps.
    changes = {"method.scheme": scheme, "method.degree": degree, "time.step": 1e-5, "time.end": 1e-4}
    coarsest, coarse, fine = (errors(changes | {"mesh.refine": refine}) for refine in (0, 3, 4))
    assert all(coarsest < 1.5 * np.array(on_one_cell))
    assert all(fine < 1.5 * np.array(on_16_by_16))
    assert np.log2(coarse / fine) == pytest.approx([degree + 1, degree], abs=0.2)


def test_splitting_without_the_correction_has_the_published_error():
    changes = {"method.stress_correction": False, "time.end": 1, "time.step": 1 / 512}
    assert errors(EXACT_IN_SPACE | changes)[0] == pytest.approx(1.12e-5, rel=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("convection", "viscosity"),
    itertools.product(("implicit", "linearized", "explicit"), ("implicit", "linearized")),
)
def test_bdf2_has_second_order(scheme, convection, viscosity):
    method = {"method.scheme": scheme, "method.convection": convection, "method.viscosity": viscosity}
    assert all(orders(EXACT_IN_SPACE | method | {"time.end": 0.25}, "time.step", 1 / 32, 1 / 64) > 1.8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bdf3_has_third_order_on_variable_steps(scheme):
    changes = EXACT_IN_SPACE | {"method.scheme": scheme, "time.order": 3, "time.end": 1}
    coarse, fine = (
        rheodg.run(CASE.changed(changes | {"time.courant": courant, "time.max_step": 1}))
        for courant in (0.8, 0.4)
    )
    assert fine.history["dt"].max() > 1.5 * fine.history["dt"].min()
    assert np.log2(coarse.summary["errors"]["velocity"] / fine.summary["errors"]["velocity"]) > 2.7


def test_the_correction_removes_an_error_in_proportion_to_the_contrast():
    changes = EXACT_IN_SPACE | {"time.end": 0.25, "time.step": 1 / 64}
    without = changes | {"method.stress_correction": False}
    large, small = (errors(without | {"constants.contrast": contrast})[0] for contrast in (5e-3, 5e-4))
    assert large / small == pytest.approx(10, rel=0.1)
    assert errors(changes | {"constants.contrast": 5e-3})[0] < large / 10
