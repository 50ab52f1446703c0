import numpy as np
import pytest
import ranks
from boundaries.cases import SCHEMES, SYMMETRY, WALL, box, case, flow_of, inlet, windkessel
from pytest import approx
from scipy.integrate import solve_ivp

import rheodg
from rheodg.runtime.errors import Diverged
from rheodg.runtime.solvers.linear import SolveFailed

DENSITY, LENGTH = 3.0, 2.0
PUSH = "50 * sin(2*t)^4"  # starts so smoothly that the first steps of lower order do no harm


def column(sizes, changes, start=0.0):
    """Fluid that slides between two Windkessels. The elements hold it exactly, so all error is in time."""
    keys = {"distal_pressure": 7, "initial_pressure": 7, "backflow_stabilization": False}
    ends = windkessel(*sizes[0], **keys), windkessel(*sizes[1], **keys | {"initial_pressure": 7 + start})
    boundary = {"xmin": ends[0], "xmax": ends[1], "default": SYMMETRY}
    changes = {"fluid.density": DENSITY, "flow.body_force": [PUSH, 0], "solver.rtol": 1e-7, **changes}
    output = {"probes": {"left": [0, 0.3], "right": [LENGTH, 0.3]}}
    summary = rheodg.run(case(boundary, changes, output=output)).summary
    return np.array([summary["flow_rates"]["xmax"], *(p["pressure"] for p in summary["probes"].values())])


def by_lsoda(rates, state):
    return solve_ivp(rates, (0, 1), state, "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]


def by_bdf2(rates, state):
    """Ten steps, the first of order 1. The rates are linear in the state."""
    unit, dt, before = np.eye(3), 0.1, None
    matrix = np.transpose([rates(0, row) - rates(0, np.zeros(3)) for row in unit])
    for t in dt * np.arange(1, 11):
        gamma, old = (1, state) if before is None else (1.5, 2 * state - before / 2)
        before, state = state, np.linalg.solve(gamma * unit - dt * matrix, old + dt * rates(t, np.zeros(3)))
    return state


def column_by_its_equations(sizes, start=0.0, integrate=by_lsoda):
    proximal, capacitance, distal = np.transpose(sizes)

    def pressures(state):
        return state[1:] + proximal * state[0] * [-1, 1]

    def rates(t, state):
        acceleration = 50 * np.sin(2 * t) ** 4 - np.diff(pressures(state)) / (DENSITY * LENGTH)
        return np.append(
            acceleration, (state[0] * np.array([-1, 1]) - (state[1:] - 7) / distal) / capacitance
        )

    state = integrate(rates, np.array([0, 7, 7 + start]))
    return np.array([state[0], *pressures(state)])


@pytest.mark.parametrize("scheme, order", [("splitting", 2), ("splitting", 3), ("coupled", 2)])
def test_two_outlets_follow_their_equations_at_the_order_of_the_scheme(scheme, order):
    sizes = (2, 0.05, 10), (5, 0.02, 30)
    changes, exact = {"method.scheme": scheme, "time.order": order}, column_by_its_equations(sizes)
    coarse, fine = (
        np.linalg.norm(column(sizes, changes | {"time.step": step}) / exact - 1) for step in (1 / 40, 1 / 80)
    )
    print(f"Windkessels, {scheme}, BDF{order}: error {fine:.1e}, order {np.log2(coarse / fine):.2f}")
    assert np.log2(coarse / fine) == approx(order, abs=0.2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("convection", ["linearized", "explicit", "implicit"])
def test_the_coupling_is_implicit_where_resistance_far_outweighs_inertia(scheme, convection):
    """R dt / inertance is 1000. With an extrapolated outflow the limit is about 1."""
    sizes = (2e4, 1e-5, 1e5), (4e4, 1e-6, 3e5)
    found = column(sizes, {"method.scheme": scheme, "method.convection": convection}, 40)
    error = abs(found / column_by_its_equations(sizes, 40, by_bdf2) - 1).max()
    print(f"Stiff Windkessels, {scheme}, {convection} convection: error {error:.1e}")
    assert error < 1e-4


def junction(scheme, time, flow_rate="2e-4 * sin(pi*t/0.2)^2"):
    """Blood enters a channel from the side, and leaves by both ends."""
    boundary = {
        "inlet": inlet(flow_rate, where="y > 0.00399 and 0.008 < x < 0.012"),
        "xmin": windkessel(2e6, 1e-8, 3e7, initial_pressure=1e4),
        "xmax": windkessel(6e6, 2e-9, 5e7, initial_pressure=1e4),
        "default": WALL,
    }
    return case(
        boundary,
        {"method.scheme": scheme},
        mesh={"box": box([0, 0], [0.02, 0.004], [10, 4])},
        fluid={"law": "newtonian", "mu": 0.035, "density": 1050},
        time=time,
        output={"probes": {"xmin": [0, 0.002], "xmax": [0.02, 0.002]}},
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_reported_pressures_and_flow_rates_meet_the_equation_in_physical_units(scheme):
    chosen = junction(scheme, {"end": 0.1, "courant": 0.25, "max_step": 0.002})
    history = rheodg.run(chosen.changed({"solver.rtol": 1e-4})).history
    times = np.append(0, history["time"])
    assert np.ptp(history["dt"]) > 5e-4
    for name in ("xmin", "xmax"):
        outlet, outflow = chosen.boundary[name], np.append(0, history[f"flow_rates.{name}"])

        def charging(t, p, outlet=outlet, outflow=outflow):
            return (np.interp(t, times, outflow) - p / outlet.distal_resistance) / outlet.capacitance

        capacitor = solve_ivp(charging, times[[0, -1]], [1e4], t_eval=times, max_step=1e-3).y[0]
        expected = capacitor + outlet.proximal_resistance * outflow
        error = abs(history[f"probes.{name}.pressure"] - expected[1:]).max() / np.ptp(expected)
        print(f"Junction, {scheme}, {name}: error {error:.2%} of the pressure's range")
        assert error < 0.01


def scalars_after(flow, steps):
    for _ in range(steps):
        flow.advance()
    return np.array([flow.state().scalars[f"windkessel_{name}"] for name in ("xmin", "xmax")])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_failed_step_changes_nothing_and_a_restored_flow_goes_on_alike(scheme, monkeypatch):
    chosen = junction(scheme, {"end": 0.1, "step": 0.005, "order": 3}).changed({"solver.rtol": 1e-10})
    flow, restored = flow_of(chosen), flow_of(chosen)
    before, given = scalars_after(flow, 4), flow.boundaries.values["pressure"].copy()
    restored.restore(flow.state())
    assert np.array_equal(restored.boundaries.values["pressure"], given)

    def fail(self, step):
        raise SolveFailed("penalty", "was made to fail", flow.velocity.new)

    with monkeypatch.context() as patch, pytest.raises(Diverged, match="made to fail"):
        patch.setattr(type(flow.schemes[-1]), "solve", fail)  # in each retry too
        flow.advance()
    assert np.array_equal(scalars_after(flow, 0), before)
    assert np.array_equal(flow.boundaries.values["pressure"], given)
    assert scalars_after(restored, 2) == approx(scalars_after(flow, 2), rel=1e-9)


def test_outlets_keep_their_history_when_one_becomes_a_resistance():
    chosen = junction("splitting", {"end": 0.1, "step": 0.005})
    flow = flow_of(chosen)
    changed = flow_of(chosen.changed({"boundary.xmax": {"type": "resistance", "resistance": 6e6}}))
    windkessel_levels, other_levels = scalars_after(flow, 3)
    changed.restore(flow.state())
    scalars = changed.state().scalars
    assert np.array_equal(scalars["windkessel_xmin"], windkessel_levels)
    assert np.array_equal(scalars["windkessel_xmax"], other_levels[:, -1:])


def three_steps():
    """The inlet is in the middle, and each rank has one outlet."""
    cases = (junction(scheme, {"end": 0.1, "step": 0.01}) for scheme in SCHEMES)
    return np.array([scalars_after(flow_of(chosen), 3) for chosen in cases])


def check_three_steps(expected):
    assert np.allclose(three_steps(), expected, rtol=1e-6, atol=0)


def test_two_ranks_agree_with_one():
    code = f"from boundaries.test_windkessel import *; check_three_steps({three_steps().tolist()})"
    ranks.succeed(2, "-c", code)
