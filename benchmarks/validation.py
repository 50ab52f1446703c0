"""Compares the result folder of a bundled example with its exact solution or its published values.

python benchmarks/validation.py results/cylinder [results/pipe ...]
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import rheodg
from rheodg.runtime.output.history import read_table
from rheodg.simulation import Result

Figures = dict[str, tuple[float, float]]  # the computed value, and the reference


def developed_pipe_flow(
    nu: Callable[[float], float], radius: float, mean_speed: float
) -> tuple[float, float]:
    """The axis speed and the kinematic wall shear stress. The stress grows in proportion to the radius."""

    def moment(wall_rate: float, power: int) -> float:
        """The integral of shear rate times (r / R)^(power - 1) over the radius, taken by parts."""
        wall_stress = nu(wall_rate) * wall_rate
        return (
            radius / power * quad(lambda rate: 1 - (nu(rate) * rate / wall_stress) ** power, 0, wall_rate)[0]
        )

    newtonian = 4 * mean_speed / radius
    wall_rate = brentq(lambda rate: moment(rate, 3) - mean_speed, newtonian / 2, 100 * newtonian)
    return moment(wall_rate, 1), nu(wall_rate) * wall_rate


def between_probes(case: rheodg.Case, result: Result) -> tuple[float, float]:
    """The speed at the second of two probes, and the fall of the pressure over a unit of length."""
    first, second = result.summary["probes"].values()
    distance = np.linalg.norm(np.subtract(*case.output.probes.values()))
    return float(np.linalg.norm(second["velocity"])), (first["pressure"] - second["pressure"]) / distance


def pipe(case: rheodg.Case, result: Result) -> Figures:
    law, radius = case.fluid.parameters, case.constants["R"]

    def carreau(rate: float) -> float:
        thinning = (1 + (law["lambda"] * rate) ** 2) ** ((law["n"] - 1) / 2)
        return law["nu_inf"] + (law["nu_0"] - law["nu_inf"]) * thinning

    exact_speed, stress = developed_pipe_flow(carreau, radius, case.constants["U"])
    speed, gradient = between_probes(case, result)
    return {
        "axis speed": (speed, exact_speed),
        "pressure gradient": (gradient, 2 * stress / radius),
        "wall shear stress": (result.summary["wall_shear"]["developed"]["mean"], stress),
    }


def contraction(case: rheodg.Case, result: Result) -> Figures:
    """Developed flow of a pure power law in the slit."""
    n, mean_speed, half_height = case.constants["n"], 4 * case.constants["U"], case.constants["B"] / 4
    stress = case.fluid.parameters["mu_ref"] * ((2 + 1 / n) * mean_speed / half_height) ** n
    speed, gradient = between_probes(case, result)
    return {
        "axis speed": (speed, mean_speed * (2 * n + 1) / (n + 1)),
        "pressure gradient": (gradient, stress / half_height),
    }


def cylinder(_: rheodg.Case, result: Result) -> Figures:
    """Schaefer and Turek's 2D-1, against Nabh (1998)."""
    drag, lift = 500 * np.array(result.summary["forces"]["cylinder"])
    front, back = (probe["pressure"] for probe in result.summary["probes"].values())
    return {
        "drag": (drag, 5.579535),
        "lift": (lift, 0.0106189),
        "pressure difference": (front - back, 0.117520),
    }


def cylinder_shedding(_: rheodg.Case, result: Result) -> Figures:
    """Schaefer and Turek's 2D-3, against John (2004)."""
    history, figures = result.history, {}
    for axis, (name, most, time) in enumerate([("drag", 2.950922, 3.93625), ("lift", 0.47795, 5.693125)]):
        coefficient = 20 * history[f"forces.cylinder.{axis}"]
        figures[f"largest {name}"] = coefficient.max(), most
        figures[f"time of largest {name}"] = history["time"][coefficient.argmax()], time
    difference = history["probes.front.pressure"] - history["probes.back.pressure"]
    return figures | {"last pressure difference": (difference[-1], -0.1116)}


STUDIES = {
    study.__name__.replace("_", "-"): study for study in (pipe, contraction, cylinder, cylinder_shedding)
}


def compare(folder: Path) -> Figures:
    summary = json.loads((folder / "summary.json").read_text())
    if summary["name"] not in STUDIES or summary["status"] != "completed":
        raise SystemExit(f"{folder} must hold a completed run of one of {', '.join(STUDIES)}.")
    result = Result(summary, read_table(folder / "history.csv"))
    return STUDIES[summary["name"]](rheodg.Case.load(folder / "case.toml"), result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    for folder in parser.parse_args().folders:
        figures = compare(folder)
        print(f"{folder!s:28}{'computed':>14}{'reference':>14}{'error':>11}")
        for name, (found, reference) in figures.items():
            print(f"  {name:26}{found:14.7g}{reference:14.7g}{found / reference - 1:+11.4%}")


if __name__ == "__main__":
    main()
