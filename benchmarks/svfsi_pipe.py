"""Runs the eight cycles of SimVascular's pipe, and compares the last with exact solutions and with svFSI's.

python benchmarks/svfsi_pipe.py FOLDER [--degree K] [--output DIR]

FOLDER is 04-fluid/01-pipe3D_RCR of SimVascular's svFSI-Tests, with svFSI's B_NS_*.txt somewhere below it.
"""

import argparse
from pathlib import Path

import numpy as np
from tetrahedra_accuracy import womersley
from tetrahedra_speed import STEP, WINDKESSEL, pipe_case

import rheodg

DENSITY, NU, LENGTH = 1.06, 0.04 / 1.06, 30
RADIUS = (371.297 / LENGTH / np.pi) ** 0.5  # of the round pipe that has the mesh's volume
MEAN_RATE, OMEGA, CYCLE = 20 * np.pi, 2 * np.pi, round(1 / STEP)


def outlet_pressure(times: np.ndarray) -> np.ndarray:
    """The Windkessel's equation from rest, for the outflow MEAN_RATE (1 - cos OMEGA t)."""
    proximal, capacitance, distal = WINDKESSEL.values()
    decay, lag = distal * capacitance, 1 / (1 + 1j * OMEGA * distal * capacitance)
    stored = 1 - (lag * np.exp(1j * OMEGA * times)).real - (1 - lag.real) * np.exp(-times / decay)
    return MEAN_RATE * (proximal * (1 - np.cos(OMEGA * times)) + distal * stored)


def developed(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Womersley's pressure drop, and the magnitude of his wall shear stress."""
    steady = 4 * NU / (np.pi * RADIUS**3) * np.array([1, 2 / RADIUS])
    pulse = np.outer(womersley(RADIUS, NU, OMEGA), np.exp(1j * OMEGA * times)).real
    stress, fall = DENSITY * MEAN_RATE * (steady[:, None] - pulse)
    return LENGTH * fall, abs(stress)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", help="is resumed if it exists; by default results/svfsi-pipe-K")
    parser.add_argument("--degree", type=int, default=2)
    options = parser.parse_args()
    changes = {"time.end": 8, "method.degree": options.degree}
    case = rheodg.Case.from_dict(pipe_case(options.folder.resolve() / "mesh-complete"), changes)
    history = rheodg.run(case, options.output or f"results/svfsi-pipe-{options.degree}", resume=True).history

    def theirs(name: str) -> np.ndarray:
        """[inlet, outlet or wall; step of the last cycle]"""
        return np.loadtxt(next(options.folder.rglob(f"B_NS_{name}_average.txt")), skiprows=2)[-CYCLE:].T

    times, inflow = history["time"], -history["flow_rates.lumen_inlet"]
    outlet, exact = history["pressures.lumen_outlet"], outlet_pressure(times)
    defect = abs(history["flow_rates.lumen_outlet"] - inflow) / inflow.max()
    errors = {
        "Outlet pressure, over its peak": abs(outlet - exact).max() / exact.max(),
        "Outlet pressure in the last cycle, over its present value": abs(outlet / exact - 1)[-CYCLE:].max(),
        "Outflow at the peaks": defect[CYCLE // 2 - 1 :: CYCLE].max(),
        "Outflow at any step, over the peak": defect.max(),
    }
    print("\n".join(f"{name}: largest error {error:.4%}" for name, error in errors.items()))

    drop, stress = developed(times[-CYCLE:])
    rows = {
        "pressure drop": (
            history["pressures.lumen_inlet"] - outlet,
            drop,
            -np.diff(theirs("Pressure")[:2], axis=0)[0],
        ),
        "mean wall shear": (history["wall_shear.lumen_wall.mean"], stress, theirs("WSS")[2]),
    }
    print("\n| Last cycle | | Mean | Peak | Off Womersley's, over his peak |\n|---|---|--:|--:|--:|")
    for quantity, (ours, true, other) in rows.items():
        for name, values in (("Womersley", true), ("rheodg", ours[-CYCLE:]), ("svFSI", other)):
            apart = abs(values - true).max() / true.max()
            print(f"| {quantity} | {name} | {values.mean():.4g} | {values.max():.4g} | {apart:.1%} |")


if __name__ == "__main__":
    main()
