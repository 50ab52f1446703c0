"""Heat and scalars that act on the flow, against closed forms and published values."""

import math

import numpy as np
import pytest
from heated import GAP, case, cavity, channel, couette, couette_error, imbalance, pipe_errors, summary
from scipy.integrate import quad

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.codegen.language.symbols import SHEAR_RATE


@pytest.mark.parametrize("nahme", [1, 10])
def test_couette_flow_heats_itself_from_a_cold_start(nahme):
    tables = couette(nahme, cells=24)
    found = summary(tables)
    assert couette_error(nahme, found) < 1e-6
    assert found["steps"] <= 8
    work = found["forces"]["ymin"][0] * tables["boundary"]["ymax"]["velocity"][0]
    assert sum(found["heat_flows"].values()) == pytest.approx(-work, rel=1e-6)


def test_a_tolerance_below_the_round_off_of_a_temperature_ends_quietly():
    found = summary(couette(10, cells=24), {"solver.nonlinear_rtol": 1e-13})
    assert couette_error(10, found) < 1e-6 and not found["warnings"]


def test_steps_far_longer_than_the_heat_takes_reach_the_steady_state():
    """An extrapolated temperature alone would make the viscosity swing."""
    found = summary(couette(100), {"time": {"end": 2000, "step": 100}})
    assert couette_error(100, found) < 1e-3


@pytest.mark.parametrize(("rayleigh", "cells", "nusselt"), [(1e3, 4, 1.1178), (1e4, 6, 2.2448)])
def test_heated_cavity(rayleigh, cells, nusselt):
    """de Vahl Davis (1983). benchmarks/heat.py has Ra = 1e6."""
    flows = summary(cavity(rayleigh, cells))["heat_flows"]
    assert flows["xmin"] == pytest.approx(nusselt, rel=0.002)
    assert flows["xmax"] == pytest.approx(-flows["xmin"], rel=1e-6)


def test_a_fluid_that_is_warmer_above_rests():
    walls = {"ymin": {"temperature": 0}, "ymax": {"temperature": 1}, "default": {}}
    found = summary(cavity(1e5, 4), {"boundary": {name: {"type": "wall"} | at for name, at in walls.items()}})
    assert found["kinetic_energy"] < 1e-12 and found["heat_flows"]["ymax"] == pytest.approx(1)


@pytest.mark.parametrize("scheme", ["splitting", "coupled"])
def test_the_heated_cavity_settles_in_time(scheme):
    changes = {"time": {"end": 0.6, "step": 0.005}, "method.scheme": scheme, "output.probes.hot": [0.1, 0.5]}
    found = summary(cavity(1e3, 4), changes)
    assert found["heat_flows"]["xmin"] == pytest.approx(1.1178, rel=0.002)
    assert found["probes"]["hot"]["velocity"][1] > 0


def test_a_closed_domain_s_pressure_meets_a_tight_tolerance(caplog):
    changes = {"time": {"end": 0.02, "step": 0.01}, "method.scheme": "splitting", "solver.rtol": 1e-11}
    assert summary(cavity(1e3, 14), changes)["steps"] == 2 and not caplog.records


def test_the_nusselt_number_of_a_power_law_pipe():
    nusselt, balance = pipe_errors()
    assert nusselt < 1e-3 and balance < 1e-6


def test_the_capillary_die_turns_the_pump_s_work_into_heat(capsys):
    found = rheodg.run(rheodg.Case.load(bundled_examples()["capillary-die"])).summary
    assert imbalance(found) < 1e-3
    drop, rise = found["pressures"]["inlet"], found["temperatures"]["outlet"] - 473.15
    assert f"pressure drop {drop:.5g}, temperature rise {rise:.5g}" in capsys.readouterr().err


@pytest.mark.parametrize("held", ["ymin", "ymax"])
def test_a_slipping_wall_adds_its_friction_to_the_heat(held):
    other, tables = {"ymin": "ymax", "ymax": "ymin"}[held], couette(1)
    found = summary(tables, {"boundary.ymin.slip_length": GAP, f"boundary.{other}.temperature": None})
    work = found["forces"]["ymin"][0] * tables["boundary"]["ymax"]["velocity"][0]
    assert found["heat_flows"][held] == pytest.approx(-work, rel=1e-5)
    assert found["heat_flows"][other] == pytest.approx(0, abs=1e-12 * work)


def test_the_thixotropic_paint_reaches_its_equilibrium_flow():
    """There the structure is 1 / (1 + 0.1 shear_rate), and the stress 1e5 |y|."""

    def shear_rate(y):
        return max(np.roots([0.05, 10 - 1e4 * y, -1e5 * y]))

    speed = quad(shear_rate, 0, 1e-3)[0]
    for changes in ({"time.end": 60, "time.step": 1}, {"time": {"steady": True}}):
        found = rheodg.run(rheodg.Case.load(bundled_examples()["thixotropy"], changes)).summary
        assert found["probes"]["middle"]["velocity"][0] == pytest.approx(speed, rel=1e-3)


def test_an_overshoot_does_not_reach_the_law():
    """A sharp front of a fraction, whose law has no value outside [0, 1]."""
    changes = {
        "fluid": {"law": "expression", "nu": "1 + sqrt(phi) + sqrt(1 - phi)"},
        "scalar.phi": {},
        "boundary.xmin.scalars.phi": "y > 0.33",
    }
    for time in ({"steady": True}, {"end": 1, "step": 0.1}):
        simulation = rheodg.Simulation(case(channel([4, 4]), changes | {"time": time}))
        assert all(np.isfinite(step.values["kinetic_energy"]) for step in simulation)
        fields = simulation._monitors.snapshot().fields
        assert fields["phi"].min() < -0.01 and fields["phi"].max() > 1.01
        assert fields["viscosity"].min() >= 2 and fields["viscosity"].max() <= 1 + math.sqrt(2) + 1e-12


def viscosity_of(fluid, rate=50):
    """At 473 K."""
    law = case(couette(1), {"fluid": fluid | {"density": 800}}).problem().law.expression
    return 800 * float(law.subs(SHEAR_RATE, rate))


@pytest.mark.parametrize(
    ("shift", "factor"),
    [
        ({"type": "arrhenius", "activation_energy": 4e4}, math.exp(4e4 / 8.3144626 * (1 / 473 - 1 / 450))),
        ({"type": "wlf", "c1": 8.86, "c2": 101.6}, 10 ** (-8.86 * 23 / 124.6)),
        ({"type": "exponential", "b": 0.02}, math.exp(-0.02 * 23)),
    ],
)
def test_a_shift_scales_the_viscosity_and_the_shear_rate(shift, factor):
    fluid = {
        "law": "power-law",
        "consistency": 1e3,
        "n": 0.5,
        "shift": shift | {"reference_temperature": 450},
    }
    assert viscosity_of(fluid) == pytest.approx(factor * 1e3 * (factor * 50) ** -0.5, rel=1e-6)


def test_cross_wlf():
    fluid = {"law": "cross-wlf", "n": 0.3, "tau_star": 2e4, "D1": 5e12, "D2": 263, "A1": 26, "A2": 51.6}
    mu_0 = 5e12 * math.exp(-26 * 210 / 261.6)
    assert viscosity_of(fluid) == pytest.approx(mu_0 / (1 + (mu_0 * 50 / 2e4) ** 0.7))


def test_the_cone_and_plate_measures_the_law():
    found = rheodg.run(rheodg.Case.load(bundled_examples()["cone-and-plate"])).summary
    stress = 100 * (0.01 + 9.99 * (1 + 100**2) ** -0.25)
    assert found["torques"]["xmin"] == pytest.approx(2 * math.pi * 0.025**3 / 3 * stress, rel=1e-3)
