"""Compares the schemes by the CPU time of one rank, without set-up. See docs/paper.md and performance.md."""

import argparse
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import process_time
from typing import Any

from matplotlib.figure import Figure

import rheodg

EXAMPLES = Path(__file__).parents[1] / "examples"
SETTLED = 1e-5  # the relative change of the kinetic energy in a unit of time
BINGHAM_CHANNEL = {
    "mesh": {"box": {"lower": [0, -1], "upper": [4, 1], "cells": [8, 8]}, "periodic": [["xmin", "xmax"]]},
    "fluid": {"law": "bingham", "nu": 0.1, "yield_stress": 0.25, "regularization": 1000},
    "flow": {"body_force": [1, 0]},
    "boundary": {"default": {"type": "wall"}},
    "time": {"steady": True},
}
CURVED_AND_OPEN = {
    "mesh.refine": 2,
    "mesh.map": ["x + 0.1*y^2", "y + 0.1*x^2"],
    "fluid.nu_0": 5e-2,
    "fluid.nu_inf": 5e-5,
    "boundary.xmax": {"type": "outflow"},
    "method.degree": 8,
    "method.convection": "linearized",
    "time.end": 1,
    "solver.rtol": 1e-6,
}
SCHEMES: dict[str, dict[str, Any]] = {
    "splitting as published": {"method.stress_correction": False},
    "splitting, corrected": {},
    "coupled": {"method.scheme": "coupled"},
}


@dataclass
class Cost:
    seconds: float
    last: Any  # step


def cost(case: rheodg.Case, is_done: Callable[[Any], bool] = lambda _: False) -> Cost:
    simulation = rheodg.Simulation(case)
    started = process_time()
    for step in simulation:
        if is_done(step):
            break
    return Cost(process_time() - started, step)


def until_settled() -> Callable[[Any], bool]:
    marks = [(0.0, 0.0)]

    def is_done(step: Any) -> bool:
        (time, before), energy = marks[-1], step.values["kinetic_energy"]
        if step.time < time + 1:
            return False
        marks.append((step.time, energy))
        return abs(energy - before) < SETTLED * energy * (step.time - time)

    return is_done


def steady(options: argparse.Namespace) -> None:
    cases = {
        "cylinder": rheodg.Case.load(EXAMPLES / "cylinder.toml", {"method.degree": 3}),
        "Bingham channel": rheodg.Case.from_dict(BINGHAM_CHANNEL),
    }
    for name, case in cases.items():
        steps = {"time.end": 1000, "time.courant": options.courant, "time.max_step": 0.5}
        in_time = case.changed(steps | {"method.scheme": options.scheme})
        cost(case)  # builds the kernels
        cost(in_time, lambda step: step.number == 10)
        solved, stepped = cost(case), cost(in_time, until_settled())
        for what, found in (("iterations", solved), (f"steps to t = {stepped.last.time:.3g}", stepped)):
            energy = found.last.values["kinetic_energy"]
            print(f"{name:16}{found.last.number:5} {what:20}{found.seconds:7.2f} s   energy {energy:.6g}")
        print(f"{name:16}{stepped.seconds / solved.seconds:.1f} times faster", flush=True)


def newton(options: argparse.Namespace) -> None:
    """The two take turns, and each keeps its best time. That includes the set-up, which both share."""
    print("scheme     contrast   Picard: mean most seconds   Newton: mean most seconds   ratio")
    for scheme, contrast in itertools.product(options.scheme, options.contrast):
        changes = {"method.scheme": scheme, "constants.contrast": contrast, "mesh.refine": options.refine}
        cavity = rheodg.Case.load(EXAMPLES / "cavity.toml", changes)
        counts, seconds = {}, {"implicit": math.inf, "newton": math.inf}
        for _, viscosity in itertools.product(range(options.rounds), list(seconds)):
            case = cavity.changed({"method.viscosity": viscosity})
            if viscosity not in counts:
                cost(case.changed({"time.end": 0.01}))  # builds the kernels
            started = process_time()
            counts[viscosity] = rheodg.run(case).history["iterations.nonlinear"]
            seconds[viscosity] = min(seconds[viscosity], process_time() - started)
        row = "".join(f"{counts[v].mean():15.1f}{counts[v].max():5.0f}{seconds[v]:8.1f}" for v in seconds)
        print(f"{scheme:11}{contrast:8.0e}{row}{seconds['newton'] / seconds['implicit']:8.2f}", flush=True)


def errors(options: argparse.Namespace) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (colour, (name, changes)), order in itertools.product(enumerate(SCHEMES.items()), (2, 3)):
        changes = CURVED_AND_OPEN | changes | {"time.order": order}
        case = rheodg.Case.load(EXAMPLES / "manufactured.toml", changes)
        cost(case.changed({"time.step": 1 / 8}))  # builds the kernels
        runs = [cost(case.changed({"time.step": 1 / steps})) for steps in (16, 32, 64, 128)]
        seconds, found = [r.seconds for r in runs], [r.last.values["errors"]["velocity"] for r in runs]
        label = f"{name}, BDF{order}"
        axes.loglog(seconds, found, "o-" if order == 2 else "s--", color=f"C{colour}", label=label)
        pairs = (f"{error:.2e} in {spent:.2f} s" for error, spent in zip(found, seconds))
        print(f"{label:30}", *pairs, f"order {math.log2(found[-2] / found[-1]):.2f}", sep="  ", flush=True)
    axes.set(xlabel="CPU time of one rank (s)", ylabel="relative L2 error of the velocity")
    axes.set_title(r"Carreau flow, $\nu_0 / \nu_\infty$ = 1000: 16, 32, 64 and 128 steps")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    figure.savefig(options.picture, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)

    def add(study: Callable[[argparse.Namespace], None], summary: str) -> Any:
        command = studies.add_parser(study.__name__, help=summary)
        command.set_defaults(study=study)
        return command.add_argument

    option = add(steady, "time.steady against stepping")
    option("--courant", type=float, default=4)
    option("--scheme", default="auto", help="of the steps")
    add(errors, "error against time")("--picture", default="error-against-time.png")
    option = add(newton, "Newton against Picard in the cavity")
    option("--scheme", nargs="+", default=["splitting", "coupled"])
    option("--contrast", nargs="+", type=float, default=[1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1])
    option("--refine", type=int, default=2, help="2 gives 4^3 cells")
    option("--rounds", type=int, default=3)
    options = parser.parse_args()
    options.study(options)


if __name__ == "__main__":
    main()
