"""The manufactured Carreau flow. Published errors are R. Schussnig's, from the paper's studies in ExaDG."""

import numpy as np
import pytest

import rheodg
from rheodg.cli.arguments import bundled_examples

CASE = rheodg.Case.load(bundled_examples()["manufactured"])
SCHEMES = "splitting", "coupled"
IN_SPACE = {2: ((1.02e-2, 1.67e-1), (3.60e-6, 6.66e-4)), 3: ((4.68e-4, 2.69e-3), (7.17e-9, 6.66e-7))}
# The error in space is far below that in time, except with BDF3 on short steps.
EXACT_IN_SPACE = {"method.degree": 8, "mesh.refine": 0, "solver.rtol": 1e-4, "solver.nonlinear_rtol": 1e-3}


def errors(changes):
    return np.array(list(rheodg.run(CASE.changed(changes)).summary["errors"].values()))


def orders(changes, key, coarse, fine):
    """Of the velocity and the pressure."""
    return np.log2(errors(changes | {key: coarse}) / errors(changes | {key: fine}))


@pytest.mark.parametrize(("scheme", "degree"), [("splitting", 2), ("coupled", 3)])
def test_errors_and_orders_in_space(scheme, degree):
    on_one_cell, on_16_by_16 = IN_SPACE[degree]
    changes = {"method.scheme": scheme, "method.degree": degree, "solver.rtol": 1e-4}
    coarsest, coarse, fine = (
        errors(changes | {"mesh.refine": refine, "time.step": step})
        for refine, step in ((0, 4e-3), (3, 1e-3), (4, 5e-4))
    )
    assert all(coarsest < 1.5 * np.array(on_one_cell))
    assert all(fine < 1.5 * np.array(on_16_by_16))
    assert np.log2(coarse / fine) == pytest.approx([degree + 1, degree], abs=0.2)


@pytest.mark.parametrize(
    ("scheme", "order", "published"),
    [("coupled", 1, 2.15e-5), ("coupled", 2, 3.69e-8), ("coupled", 3, 3.69e-11), ("splitting", 2, 3.69e-8)],
)
def test_errors_in_time_are_those_published_for_the_coupled_scheme(scheme, order, published):
    changes = {"method.scheme": scheme, "time.order": order, "time.end": 1, "time.step": 1 / 64}
    scaled = published * (512 / 64) ** order
    assert errors({"method.degree": 8} | changes)[0] == pytest.approx(scaled, rel=0.1)


def test_splitting_without_the_correction_has_the_published_error():
    changes = {"method.stress_correction": False, "time.end": 1, "time.step": 1 / 512}
    assert errors(EXACT_IN_SPACE | changes)[0] == pytest.approx(1.12e-5, rel=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("convection", ["implicit", "linearized", "explicit"])
@pytest.mark.parametrize("viscosity", ["implicit", "linearized"])
def test_bdf2_has_second_order(scheme, convection, viscosity):
    method = {"method.scheme": scheme, "method.convection": convection, "method.viscosity": viscosity}
    changes = EXACT_IN_SPACE | method | {"time.end": 0.25, "solver.rtol": 1e-7}
    assert all(orders(changes, "time.step", 1 / 32, 1 / 64) > 1.8)


# The splitting scheme reaches its order late; the coupled one's small errors need a tight solve.
@pytest.mark.parametrize(("scheme", "courant", "rtol"), [("splitting", 0.25, 1e-4), ("coupled", 1.0, 1e-8)])
def test_bdf3_has_third_order_on_variable_steps(scheme, courant, rtol):
    changes = {"method.scheme": scheme, "method.degree": 8, "time.order": 3, "solver.rtol": rtol}

    def error_at_one(courant):
        """Before the end, whose evened-out steps do not halve with the Courant number."""
        times = [0]
        settings = {"time.end": 1.5, "time.courant": courant, "time.max_step": 1}
        for step in rheodg.Simulation(CASE.changed(changes | settings)):
            times.append(step.time)
            if step.time >= 1:
                assert np.diff(times).max() > 1.5 * np.diff(times).min()
                return step.values["errors"]["velocity"]

    order = np.log2(error_at_one(courant) / error_at_one(courant / 2))
    assert order > 2.7


def test_the_correction_removes_an_error_in_proportion_to_the_contrast():
    changes = EXACT_IN_SPACE | {"time.end": 1 / 16, "time.step": 1 / 256}
    without = changes | {"method.stress_correction": False}
    large, small = (errors(without | {"constants.contrast": contrast})[0] for contrast in (5e-3, 5e-4))
    assert large / small == pytest.approx(10, rel=0.1)
    assert errors(changes | {"constants.contrast": 5e-3})[0] < large / 10
