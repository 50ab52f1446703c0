"""Open boundaries, mirrors and periodic pairs, against exact solutions."""

import numpy as np
import pytest
from boundaries.cases import OUTFLOW, SCHEMES, SYMMETRY, WALL, box, case, inlet, windkessel
from pytest import approx

import rheodg

VORTICES = {
    "velocity": ["cos(t)*sin(x)*cos(y)", "-cos(t)*cos(x)*sin(y)"],
    "pressure": "cos(t)*cos(x)*cos(y)",
}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "mesh, boundary",
    [
        ({"box": box([0, 0], [1, 1], [2, 2])}, {"xmax": OUTFLOW, "ymax": {"type": "traction"}}),
        ({"box": box([1, 0], ["1 + 2*pi", "pi"], [8, 4]), "periodic": [["xmin", "xmax"]]}, {}),
    ],
    ids=["open", "periodic"],
)
def test_vortices_between_mirrors_converge(scheme, mesh, boundary):
    tables = {"mesh": mesh, "exact": VORTICES, "time": {"end": 0.1, "step": 0.005}}
    chosen = case(boundary | {"default": SYMMETRY}, {"method.scheme": scheme, "fluid.nu": 1}, **tables)
    coarse, fine = (rheodg.run(chosen.changed({"mesh.refine": r})).summary["errors"] for r in (0, 1))
    orders = [np.log2(coarse[name] / fine[name]) for name in ("velocity", "pressure")]
    print(f"Vortices, {scheme}, {'open' if boundary else 'periodic'}: orders", np.round(orders, 2))
    assert orders[0] > 2.8 and orders[1] > 1.8


MU, HEIGHT, LENGTH, RATE = 0.0035, 0.002, 0.01, 1e-5
SHEAR = 6 * MU * RATE / HEIGHT**2
DROP = 2 * SHEAR * LENGTH / HEIGHT


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "entry, outlet",
    [
        (inlet(RATE), OUTFLOW | {"pressure": 100}),
        (inlet(RATE), windkessel(2e6, 1e-7, 5e6, distal_pressure=30, initial_pressure=80)),
        (
            OUTFLOW | {"pressure": 100 + DROP, "backflow_stabilization": False},
            {"type": "traction", "pressure": 100, "traction": [0, f"{SHEAR} * (1 - 2*y/{HEIGHT})"]},
        ),
    ],
    ids=["outflow", "windkessel", "traction"],
)
def test_poiseuille_flow_of_blood_is_exact_in_pascals(scheme, entry, outlet):
    chosen = case(
        {"xmin": entry, "xmax": outlet, "default": WALL},
        {"method.scheme": scheme, "solver.rtol": 1e-10},
        mesh={"box": box([0, 0], [1e3 * LENGTH, 1e3 * HEIGHT], [3, 2]), "scale": 1e-3},
        fluid={"law": "newtonian", "mu": MU, "density": 1050},
        flow={"initial_velocity": [f"{6 * RATE / HEIGHT**3} * y * ({HEIGHT} - y)", 0]},
        time={"end": 0.03, "step": 0.01},
        output={"probes": {"in": [0, 1e-3], "out": [LENGTH, 1e-3]}, "wall_shear": ["default"]},
    )
    summary = rheodg.run(chosen).summary
    assert [probe["pressure"] - 100 for probe in summary["probes"].values()] == approx([DROP, 0], abs=1e-7)
    assert summary["flow_rates"]["xmax"] == approx(RATE)
    assert summary["wall_shear"]["default"] == approx({"mean": SHEAR, "max": SHEAR})


def reversing(scheme, stabilized):
    """A jet from half of one end, whose flow rate swings between 1 and -1 at a Reynolds number of 1000."""
    jet = inlet("sin(pi*t/2)", where="x < 1e-9 and y < 0.5")
    outlet = OUTFLOW | {"backflow_stabilization": stabilized}
    return case(
        {"jet": jet, "xmax": outlet, "default": WALL},
        {"method.scheme": scheme, "fluid.nu": 1e-3, "solver.rtol": 1e-3},
        mesh={"box": box([0, 0], [2, 1], [8, 4])},
        time={"end": 4, "step": 0.05},
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_backflow_stabilization_holds_a_reversing_outflow(scheme):
    """If the jet kept its peak profile along the whole channel, the kinetic energy would be 1.2."""
    history = rheodg.run(reversing(scheme, True)).history
    flux, energy = history["flow_rates.xmax"].min(), history["kinetic_energy"].max()
    print(f"Backflow, {scheme}: least outflow {flux:.4f}, largest energy {energy:.3f}")
    assert flux == approx(-1, rel=0.01) and energy < 1.2
    unstabilized = rheodg.Simulation(reversing(scheme, False))
    burst = next((state.time for state in unstabilized if state.values["kinetic_energy"] > 12), None)
    print(f"Without stabilization the energy passes 12 at t = {burst}")
    assert burst
