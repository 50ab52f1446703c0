"""Holds the estimates of method.accuracy against exact solutions and published values.

python benchmarks/accuracy.py [NAME ...] [--accuracy 1e-2 1e-3] [--memory GB]
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import sympy as sp
from scipy.integrate import cumulative_trapezoid, quad

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.runtime.output.history import flatten

Study = tuple[rheodg.Case, dict[str, float]]  # with the true values, by their paths in the summary
X, Y, T = sp.symbols("x y t", real=True)
WALL, STEADY = {"type": "wall"}, {"steady": True}
HEIGHTS = {"centre": 0.0, "inner": 0.3, "outer": 0.85}


def box(lower: list[float], upper: list[float], cells: list[int]) -> dict[str, Any]:
    return {"lower": lower, "upper": upper, "cells": cells}


def channel(fluid: dict[str, Any], cells: int, force: str, time: dict[str, Any]) -> rheodg.Case:
    mesh = {"box": box([0, -1], [2, 1], [2, cells]), "periodic": [["xmin", "xmax"]]}
    output = {"probes": {name: [0.3, y] for name, y in HEIGHTS.items()}, "wall_shear": ["ymin"]}
    tables = {"mesh": mesh, "fluid": fluid, "flow": {"body_force": [force, 0]}, "boundary": {"default": WALL}}
    return rheodg.Case.from_dict(tables | {"time": time, "output": output})


def across_channel(y: np.ndarray, speed: np.ndarray, wall_shear: float) -> dict[str, float]:
    probes = {name: {"velocity": [np.interp(at, y, speed), 0], "pressure": 0} for name, at in HEIGHTS.items()}
    energy = np.trapezoid(speed**2 / 2, y)
    return flatten({"probes": probes, "kinetic_energy": energy, "wall_shear.ymin.mean": abs(wall_shear)})


def developed(fluid: dict[str, Any], stress: Callable[[np.ndarray], np.ndarray], cells: int) -> Study:
    """Under a unit force the stress is y. The speed is the shear rate's integral from the wall."""
    rates, y = np.geomspace(1e-12, 1e3, 10**6), np.linspace(0, 1, 10**5 + 1)
    integral = cumulative_trapezoid(np.interp(y, stress(rates), rates), y, initial=0)
    return channel(fluid, cells, "1", STEADY), across_channel(y, integral[-1] - integral, 1)


def power_law(n: float, cells: int = 3) -> Study:
    fluid = {"law": "power-law", "nu_ref": 1, "n": n}
    return developed(fluid, lambda rate: rate * (rate**2 + 1e-6) ** ((n - 1) / 2), cells)


def carreau(cells: int = 4) -> Study:
    fluid = {"law": "carreau", "nu_0": 2, "nu_inf": 0.05, "lambda": 10, "n": 0.4}
    return developed(fluid, lambda rate: rate * (0.05 + 1.95 * (1 + (10 * rate) ** 2) ** -0.3), cells)


def bingham(yield_stress: float, regularization: float, cells: int = 8) -> Study:
    fluid = {"law": "bingham", "nu": 1, "yield_stress": yield_stress, "regularization": regularization}
    return developed(fluid, lambda rate: rate - yield_stress * np.expm1(-regularization * rate), cells)


def slit(n: float = 0.3) -> Study:
    """A polymer melt, in SI units."""
    h, length, mean, consistency = 1e-3, 20e-3, 0.05, 1e4
    centre, stress = mean * (2 * n + 1) / (n + 1), consistency * ((2 + 1 / n) * mean / h) ** n
    inlet = {"type": "velocity", "velocity": [f"{centre} * (1 - abs(y/{h})^{1 + 1 / n})", 0]}
    tables = {
        "mesh": {"box": box([0, -h], [length, h], [10, 4])},
        "fluid": {"law": "power-law", "mu_ref": consistency, "n": n, "density": 900},
        "boundary": {"xmin": inlet, "xmax": {"type": "outflow"}, "default": WALL},
        "output": {"probes": {"middle": [0.0107, 0]}, "forces": ["ymin"], "wall_shear": ["ymin"]},
    }
    drop = stress * length / h
    return rheodg.Case.from_dict(tables | {"time": STEADY}), flatten(
        {
            "pressures": {"xmin": drop, "xmax": 0, "ymin": drop / 2},
            "flow_rates.xmax": 2 * h * mean,
            "probes.middle": {"velocity": [centre, 0], "pressure": drop * (1 - 0.0107 / length)},
            "forces.ymin": [stress * length, -drop * length / 2],
            "wall_shear.ymin.mean": stress,
        }
    )


def oscillating(time: dict[str, Any], cells: int = 4, nu: float = 0.1, start: float = 0) -> Study:
    """Under the force sin(2 pi t), from `start` cos(pi y / 2). Each such cosine answers by itself."""
    y, waves = np.linspace(0, 1, 2001), np.pi * (np.arange(4000) + 0.5)
    decay, omega, end = nu * waves**2, 2 * np.pi, time["end"]
    response = decay * np.sin(omega * end) + omega * (np.exp(-decay * end) - np.cos(omega * end))
    amplitudes = 2 * np.sin(waves) / waves * response / (decay**2 + omega**2)
    amplitudes[0] += start * np.exp(-decay[0] * end)
    speed, force = np.cos(np.outer(y, waves)) @ amplitudes, np.sin(omega * end)
    # The stress's series converges slowly, until that of the steady flow is taken out.
    shear = force + (nu * amplitudes * waves * np.sin(waves) - 2 * force / waves**2).sum()
    case = channel({"law": "newtonian", "nu": nu}, cells, "sin(2*pi*t)", time)
    return case.changed({"flow.initial_velocity": [f"{start} * cos(pi*y/2)", 0]}), across_channel(
        y, speed, shear
    )


def at_probes(probes: dict[str, list[float]], **fields: Any) -> dict[str, float]:
    functions = {key: sp.lambdify([X, Y], formula) for key, formula in fields.items()}
    return flatten(
        {name: {key: f(*at) for key, f in functions.items()} for name, at in probes.items()}, "probes."
    )


def womersley(time: dict[str, Any], nu: float = 0.2) -> Study:
    """A channel under the pressure gradient -cos(2 pi t), driven by that flow's velocity at its inlet."""
    root, end = np.sqrt(np.pi / nu), time["end"]
    across = sp.cosh(root * Y) * sp.cos(root * Y) + sp.I * sp.sinh(root * Y) * sp.sin(root * Y)
    shape = (1 - across * (1 / np.cosh(root * (1 + 1j)))) / (2j * np.pi)
    real, imaginary = sp.expand(shape).as_real_imag()
    speed = real * sp.cos(2 * sp.pi * T) - imaginary * sp.sin(2 * sp.pi * T)
    probes, last, gradient = {"middle": [0.8, 0.3]}, speed.subs(T, end), np.cos(2 * np.pi * end)
    tables = {
        "mesh": {"box": box([0, -1], [2, 1], [2, 4])},
        "fluid": {"law": "newtonian", "nu": nu},
        "flow": {"initial_velocity": [speed.subs(T, 0), 0]},
        "boundary": {
            "xmin": {"type": "velocity", "velocity": [speed, 0]},
            "xmax": {"type": "outflow", "backflow_stabilization": False},
            "default": WALL,
        },
        "output": {"probes": probes, "forces": ["ymin"], "wall_shear": ["ymin"]},
    }
    stress = nu * float(last.diff(Y).subs(Y, -1))
    truth = at_probes(probes, velocity=[last, 0], pressure=gradient * (2 - X))
    truth |= {"pressures.xmin": 2 * gradient, "flow_rates.xmax": quad(sp.lambdify(Y, last), -1, 1)[0]}
    truth |= {
        "forces.ymin.0": 2 * stress,
        "forces.ymin.1": -2 * gradient,
        "wall_shear.ymin.mean": abs(stress),
    }
    return rheodg.Case.from_dict(tables | {"time": time}), truth


def manufactured(time: dict[str, Any]) -> Study:
    """A vortex in a Carreau fluid, whose viscosity changes in space and time."""
    velocity = [sp.cos(3 * T) * sp.sin(X) * sp.cos(Y), -sp.cos(3 * T) * sp.cos(X) * sp.sin(Y)]
    pressure = sp.cos(3 * T) * (sp.cos(X) * sp.cos(Y) - sp.sin(1) ** 2)
    probes, end = {"inner": [0.3, 0.6], "outer": [0.9, 0.15]}, time["end"]
    tables = {
        "mesh": {"box": box([0, 0], [1, 1], [2, 2])},
        "fluid": {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.01, "lambda": 2, "n": 0.5},
        "exact": {"velocity": velocity, "pressure": pressure},
        "boundary": {"default": {"type": "velocity"}},
    }
    pressure = pressure.subs(T, end)
    truth = at_probes(probes, velocity=[part.subs(T, end) for part in velocity], pressure=pressure)
    truth["pressures.xmax"] = float(sp.integrate(pressure.subs(X, 1), (Y, 0, 1)))
    return rheodg.Case.from_dict(tables | {"time": time, "output": {"probes": probes}}), truth


def kovasznay(mesh: dict[str, Any] | None = None) -> Study:
    """At Re = 40. On a mesh of its own, the pressure's level is not known."""
    rate = 20 - np.hypot(20, 2 * np.pi)
    wake = sp.exp(rate * X)
    velocity = [1 - wake * sp.cos(2 * sp.pi * Y), rate / (2 * sp.pi) * wake * sp.sin(2 * sp.pi * Y)]
    pressure = sp.integrate(wake**2, (X, -0.5, 1)) / 3 - wake**2 / 2
    probes = {"near": [-0.13, 0.07], "far": [0.71, 0.02]}
    tables = {
        "mesh": mesh or {"box": box([-0.5, -0.5], [1, 1.5], [3, 4])},
        "fluid": {"law": "newtonian", "nu": 1 / 40},
        "boundary": {"default": {"type": "velocity", "velocity": velocity}},
    }
    truth = at_probes(probes, velocity=velocity)
    if not mesh:
        truth |= at_probes(probes, pressure=pressure)
        truth |= {
            "pressures.xmin": float(pressure.subs(X, -0.5)),
            "pressures.xmax": float(pressure.subs(X, 1)),
        }
    return rheodg.Case.from_dict(tables | {"time": STEADY, "output": {"probes": probes}}), truth


def corner(with_wall_shear: bool) -> Study:
    """Stokes flow around a re-entrant corner, whose stresses grow as r^-0.46 toward it."""
    power, opening, angle = 0.544483736782464, 1.5 * np.pi, sp.Symbol("angle")
    plus, minus = 1 + power, 1 - power
    shape = np.cos(power * opening) * (sp.sin(plus * angle) / plus - sp.sin(minus * angle) / minus)
    shape += sp.cos(minus * angle) - sp.cos(plus * angle)
    slope, radius = shape.diff(angle), sp.sqrt(X**2 + Y**2)
    polar = {angle: sp.atan2(-X - Y, Y - X) + 3 * sp.pi / 4}  # from 0 to 3 pi / 2
    velocity = [
        radius**power * (plus * sp.sin(angle) * shape + sp.cos(angle) * slope).subs(polar),
        radius**power * (sp.sin(angle) * slope - plus * sp.cos(angle) * shape).subs(polar),
    ]
    pressure = -(radius**-minus) * (plus**2 * slope + shape.diff(angle, 3)).subs(polar) / minus
    probes = {"near": [0.13, 0.21], "far": [-0.62, -0.3]}
    tables = {
        "mesh": {"box": [box([-1, 0], [1, 1], [4, 2]), box([-1, -1], [0, 0], [2, 2])]},
        "fluid": {"law": "newtonian", "nu": 1},
        "boundary": {
            "ledge": WALL | {"where": "x > 0 and abs(y) < 1e-9"},
            "default": {"type": "velocity", "velocity": velocity},
        },
        "method": {"convection": "none"},
        "output": {"probes": probes, "wall_shear": ["ledge"] * with_wall_shear},
    }
    truth = at_probes(probes, velocity=velocity, pressure=pressure)
    truth["pressures.ledge"] = float(pressure.subs({X: 1, Y: 0})) / power
    if with_wall_shear:
        truth["wall_shear.ledge.mean"] = abs(float(slope.diff(angle).subs(angle, 0))) / power
    return rheodg.Case.from_dict(tables | {"time": STEADY}), truth


def cylinder() -> Study:
    """Schaefer and Turek's 2D-1, against Nabh (1998)."""
    case = rheodg.Case.load(bundled_examples()["cylinder"], {"method.degree": None})
    return case, {"forces.cylinder.0": 5.579535 / 500, "forces.cylinder.1": 0.0106189 / 500}


STUDIES: dict[str, Callable[[], Study]] = {
    "kovasznay": kovasznay,
    "triangles": partial(
        kovasznay, {"file": bundled_examples()["contraction"].with_suffix(".msh"), "scale": 0.1}
    ),
    "cylinder": cylinder,
    "thinning": partial(power_law, 0.4),
    "thickening": partial(power_law, 1.6),
    "slit": slit,
    "carreau": carreau,
    "bingham": partial(bingham, 0.35, 100),
    "bingham-on-face": partial(bingham, 0.5, 1000),
    "corner": partial(corner, False),
    "oscillating": partial(oscillating, {"end": 1.3, "step": 0.02}),
    "oscillating-courant": partial(oscillating, {"end": 1.3, "courant": 1}),
    "womersley": partial(womersley, {"end": 1.1, "step": 0.02}),
    "womersley-bdf1": partial(womersley, {"end": 0.4, "step": 0.01, "order": 1}),
    "womersley-bdf3": partial(womersley, {"end": 1.1, "courant": 0.5, "order": 3}),
    "manufactured": partial(manufactured, {"end": 1, "step": 0.05}),
}


def true_errors(summary: dict[str, Any], truth: dict[str, float]) -> dict[str, tuple[float, float]]:
    """Of each known quantity: its error, and the estimate of that."""
    values, estimates = (
        flatten({k: tree[k] for k in summary["errors_estimated"]})
        for tree in (summary, summary["errors_estimated"])
    )
    scales = truth | summary["accuracy"]["zeros"]
    return {
        path: (abs((values[path] - true) / scales[path]), estimates[path]) for path, true in truth.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--accuracy", nargs="+", type=float, default=[1e-2, 1e-3])
    parser.add_argument("--memory", type=float, default=0.2, help="What a run may count on, in GB.")
    arguments, worst = parser.parse_args(), 0.0
    print(f"{'':20}accuracy     status levels degree refine  steps  estimate     error  error/estimate")
    for name in arguments.names or STUDIES:
        case, truth = STUDIES[name]()
        for accuracy in arguments.accuracy:
            with mock.patch("rheodg.case.memory.memory_limit", return_value=int(1e9 * arguments.memory)):
                summary = rheodg.run(case.changed({"method.accuracy": accuracy})).summary
            errors, estimates = np.array(list(true_errors(summary, truth).values())).T
            levels, share = summary["accuracy"]["levels"], (errors / estimates).max()
            counts = "".join(
                f"{n:7}" for n in (len(levels), *map(levels[-1].get, ("degree", "refine", "steps")))
            )
            largest = max(flatten(summary["errors_estimated"]).values())
            figures = f"{largest:10.1e}{errors.max():10.1e}{share:16.3f}"
            print(f"{name:20}{accuracy:8.0e}{summary['status']:>11}{counts}{figures}", flush=True)
            worst = max(worst, share)
    if worst > 1:
        raise SystemExit("An error exceeds its estimate.")


if __name__ == "__main__":
    main()
