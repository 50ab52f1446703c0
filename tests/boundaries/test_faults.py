"""Boundary data that no flow can meet."""

import numpy as np
import pytest
from boundaries.cases import OUTFLOW, WALL, boundaries_of, box, case, flow_of, inlet, windkessel

import rheodg
from rheodg.runtime.boundaries.faults import LEAK
from rheodg.runtime.errors import Diverged

BRIEFLY = "(0.299 < t < 0.301)"  # at a step, but between the times that are sampled beforehand


def moving(*velocity):
    return {"type": "velocity", "velocity": list(velocity)}


@pytest.mark.parametrize(
    "boundary, fluxes",
    [
        ({"xmin": moving("6*y*(1 - y)", 0), "default": WALL}, "of -1.\n.*: xmin -1, xmax 0, ymin 0, ymax 0"),
        ({"xmin": inlet(2), "xmax": inlet(-1.98), "default": WALL}, "of -0.02.\n.*: xmin -2, xmax 1.98"),
        ({"default": moving("x * (t > 0.9)", 0)}, "at t = 0.9.* of 2.\n.*: xmin 0, xmax 2"),
        ({"xmin": inlet("sin(16*pi*t)"), "default": WALL}, "xmin"),
    ],
)
def test_a_closed_domain_with_a_net_flux_is_refused_before_any_work(boundary, fluxes):
    with pytest.raises(rheodg.InputError, match=f"the domain is closed(.|\n)*{fluxes}"):
        boundaries_of(case(boundary))


@pytest.mark.parametrize(
    "velocity",
    [
        ("exp(3*x)*cos(5*y)*5/3", "-exp(3*x)*sin(5*y)"),
        ("1 if y + 0.1*x < 0.4 else 0", "-0.1*(y + 0.1*x < 0.4)"),
    ],
)
def test_the_error_of_quadrature_on_one_cell_is_no_net_flux(velocity):
    boundaries = boundaries_of(
        case({"default": moving(*velocity)}, mesh={"box": box([0, 0], [2, 1], [1, 1])})
    )
    outward = boundaries.values["speed"][:, 0] * boundaries.weights
    speed = np.linalg.norm(boundaries.values["velocity"], axis=1) * boundaries.weights
    assert abs(outward.sum()) > LEAK * speed.sum()  # so the velocity's own rule would have refused it


def test_round_off_at_a_moment_of_rest_is_no_net_flux():
    boundaries_of(case({"xmin": inlet("sin(pi*t)"), "xmax": inlet("cos(pi*(t + 0.5))"), "default": WALL}))


@pytest.mark.parametrize(
    "condition, named",
    [
        (moving("sqrt(y - 0.5)", 0), r"xmin\.velocity: is not finite at \(0, 0\.0\d+\) and t = 0\."),
        (inlet("log(0.9 - t)"), r"xmin\.flow_rate: is not finite .* t = 0\.9"),
        (inlet("1/t", period=1, profile="womersley"), r"xmin\.flow_rate: is not finite at t = 0\."),
        (OUTFLOW | {"pressure": "1/x"}, r"xmin\.pressure: is not finite"),
    ],
)
def test_data_that_is_not_finite_is_named(condition, named):
    with pytest.raises(rheodg.InputError, match=named):
        boundaries_of(case({"xmin": condition, "xmax": OUTFLOW, "default": WALL}))


@pytest.mark.parametrize(
    "speed, message",
    [(BRIEFLY, "at t = 0.3 .* net outward flux"), (f"log(1 - {BRIEFLY})", r"xmin\.velocity: is not finite")],
)
def test_a_fault_between_the_samples_ends_the_run_at_the_last_good_step(speed, message):
    flow = flow_of(case({"xmin": moving(speed, "t"), "default": WALL}))
    flow.advance()
    flow.advance()
    given = flow.boundaries.values["velocity"].copy()
    with pytest.raises(Diverged, match=message):
        flow.advance()
    assert flow.steps == 2 and np.array_equal(flow.boundaries.values["velocity"], given)


@pytest.mark.parametrize("condition", [inlet(1), inlet(1, profile="plug"), windkessel(1, 1, 1)])
def test_an_inlet_or_a_windkessel_without_a_face_is_refused(condition):
    with pytest.raises(rheodg.InputError, match=r"boundary\.xmin: the other tables take all faces"):
        boundaries_of(case({"xmin": condition, "lid": WALL | {"where": "x < 1e-9"}, "default": OUTFLOW}))


@pytest.mark.parametrize(
    ("nu", "scheme", "warns"), [(100, "splitting", True), (0.1, "splitting", False), (100, "coupled", False)]
)
def test_a_splitting_error_that_loses_mass_gets_a_warning(nu, scheme, warns, capsys):
    boundary = {"xmin": inlet("min(1, 5*t)"), "xmax": OUTFLOW, "default": WALL}
    rates = rheodg.run(case(boundary, {"fluid.nu": nu, "method.scheme": scheme})).summary["flow_rates"]
    assert (abs(rates["xmax"] - 1) > 0.02) == warns
    assert ("what flows out differ by" in capsys.readouterr().err) == warns
