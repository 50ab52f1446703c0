"""The convergence studies of Schussnig et al. Prints each table, and draws manufactured_PART.png.

The published errors are R. Schussnig's, from reruns of the paper's studies with ExaDG.
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import rheodg

# A label, changes to the case for each number of cells or steps, and published errors for some of those
Curve = tuple[str, dict[int, dict[str, Any]], dict[int, tuple[float, ...]]]

SCHEMES: dict[str, dict[str, Any]] = {
    "coupled": {"method.scheme": "coupled"},
    "splitting": {},
    "uncorrected": {"method.stress_correction": False},  # the splitting scheme as published
}
IN_SPACE = {
    2: {1: (1.02e-2, 1.67e-1), 16: (3.60e-6, 6.66e-4)},
    3: {1: (4.68e-4, 2.69e-3), 16: (7.17e-9, 6.66e-7)},
}
IN_TIME = {
    "coupled": (2.15e-5, 3.69e-8, 3.69e-11),
    "uncorrected": (2.66e-5, 1.12e-5, 9.12e-6),
}  # at 512 steps


def space(full: bool) -> Iterator[Curve]:
    for scheme, degree in itertools.product(("coupled", "splitting"), (2, 3, 4) if full else (2, 3)):
        runs = {}
        for refine in range(5):
            # Splitting adds an error of about dt h^(k-1), so its step falls with h^2.
            step = min(1e-3, 0.1 / 4 ** (refine + 2)) if scheme == "splitting" else 1e-3
            changes = {"method.degree": degree, "mesh.refine": refine, "time.step": 1e-5 if full else step}
            runs[2**refine] = SCHEMES[scheme] | changes
        yield f"{scheme}, k = {degree}", runs, dict(IN_SPACE.get(degree, {}))


def in_steps(changes: dict[str, Any], steps: tuple[int, ...], full: bool) -> dict[int, dict[str, Any]]:
    fine = {"method.degree": 8, "mesh.refine": 3 if full else 1, "time.end": 1}
    return {count: fine | changes | {"time.step": 1 / count} for count in steps}


def time(full: bool) -> Iterator[Curve]:
    for scheme, order in itertools.product(SCHEMES, (1, 2, 3)):
        runs = in_steps(SCHEMES[scheme] | {"time.order": order}, (256 if full else 128, 512), full)
        yield f"{scheme}, BDF{order}", runs, {512: (IN_TIME[scheme][order - 1],)} if scheme in IN_TIME else {}


def variants(full: bool) -> Iterator[Curve]:
    treatments = ("implicit", "linearized", "explicit"), ("implicit", "linearized")
    for scheme, convection, viscosity in itertools.product(("coupled", "splitting"), *treatments):
        changes = SCHEMES[scheme] | {"method.convection": convection, "method.viscosity": viscosity}
        runs = in_steps(changes, (256, 512) if full else (32, 64), full)
        yield f"{scheme}, {convection}, {viscosity}", runs, {}


def contrast(full: bool) -> Iterator[Curve]:
    sweep = itertools.product(("uncorrected", "splitting"), (5e-2, 5e-3, 5e-4, 5e-5))
    for scheme, difference in (("coupled", 5e-2), *sweep):
        changes = SCHEMES[scheme] | {"constants.contrast": difference, "method.convection": "none"}
        runs = in_steps(changes, (16, 32, 64, 128, 256, 512, 1024, 2048) if full else (32, 64, 128), full)
        yield f"{scheme}, nu_0 - nu_inf = {difference:.0e}", runs, {}


def errors(changes: dict[str, Any]) -> tuple[float, float]:
    *_, last = rheodg.Simulation(rheodg.Case.load(Path(__file__).with_suffix(".toml"), changes))
    return last.values["errors"]["velocity"], last.values["errors"]["pressure"]


def study(name: str, curves: Iterator[Curve]) -> None:
    unit = "cells across" if name == "space" else "steps"
    figure = Figure(figsize=(12, 5), layout="constrained")
    panels = figure.subplots(1, 2)
    print(f"{name:36}{unit:>13}   velocity  order   pressure  order  published")
    for label, runs, published in curves:
        found: dict[int, tuple[float, float]] = {}
        for before, count in itertools.pairwise([0, *runs]):
            found[count], row = errors(runs[count]), f"{label:36}{count:13}"
            for i, error in enumerate(found[count]):
                order = f"{math.log(found[before][i] / error, count / before):.2f}" if before else "-"
                row += f"{error:11.2e}{order:>7}"
            print(row, *(f"{error:9.2e}" for error in published.get(count, ())), flush=True)
        for panel, values in zip(panels, zip(*found.values())):
            panel.loglog(list(found), values, "o--" if "coupled" in label else "x-", label=label)
    for panel, field in zip(panels, ("velocity", "pressure")):
        panel.set(xlabel=unit, ylabel=f"relative L2 error of the {field}")
    figure.legend(handles=panels[0].lines, loc="outside right")
    figure.savefig(f"manufactured_{name}.png")


def main() -> None:
    parts = {part.__name__: part for part in (space, time, variants, contrast)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    parser.add_argument("--match", default="", metavar="TEXT", help="only the rows whose label has this text")
    parser.add_argument("--paper-size", action="store_true", help="takes hours")
    options = parser.parse_args()
    for name in options.part:
        study(name, (curve for curve in parts[name](options.paper_size) if options.match in curve[0]))


if __name__ == "__main__":
    main()
