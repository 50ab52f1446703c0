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

Run = tuple[dict[str, Any], tuple[float, ...]]  # changes to the case, and the published errors if any
Curve = tuple[str, list[Run]]

SCHEMES: dict[str, dict[str, Any]] = {
    "coupled": {"method.scheme": "coupled"},
    "splitting": {},
    "uncorrected": {"method.stress_correction": False},  # the splitting scheme as published
}
# Of the coupled scheme's velocity and pressure, by degree and refinement
IN_SPACE = {
    (2, 0): (1.02e-2, 1.67e-1),
    (2, 4): (3.60e-6, 6.66e-4),
    (3, 0): (4.68e-4, 2.69e-3),
    (3, 4): (7.17e-9, 6.66e-7),
}
# Of the velocity after 512 steps, for BDF1 to BDF3
IN_TIME = {"coupled": (2.15e-5, 3.69e-8, 3.69e-11), "uncorrected": (2.66e-5, 1.12e-5, 9.12e-6)}


def space(full: bool) -> Iterator[Curve]:
    for scheme, degree in itertools.product(("coupled", "splitting"), (2, 3, 4) if full else (2, 3)):
        runs: list[Run] = []
        for refine in range(5):
            step = 1e-5 if full else 4e-3 / 2**refine
            changes = {"method.degree": degree, "mesh.refine": refine, "time.step": step}
            runs.append((SCHEMES[scheme] | changes, IN_SPACE.get((degree, refine), ())))
        yield f"{scheme}, k = {degree}", runs


def in_steps(changes: dict[str, Any], steps: tuple[int, ...], full: bool, *published: float) -> list[Run]:
    fine = {"method.degree": 8, "mesh.refine": 3 if full else 1, "time.end": 1}
    return [(fine | changes | {"time.step": 1 / count}, published * (count == 512)) for count in steps]


def time(full: bool) -> Iterator[Curve]:
    steps = (32, 64, 128, 256, 512) if full else (128, 512)
    for scheme, order in itertools.product(SCHEMES, (1, 2, 3)):
        published = IN_TIME.get(scheme, ())[order - 1 : order]
        changes = SCHEMES[scheme] | {"time.order": order}
        yield f"{scheme}, BDF{order}", in_steps(changes, steps, full, *published)


def variants(full: bool) -> Iterator[Curve]:
    steps = (256, 512) if full else (32, 64)
    treatments = ("implicit", "linearized", "explicit"), ("implicit", "linearized")
    for scheme, convection, viscosity in itertools.product(("coupled", "splitting"), *treatments):
        changes = SCHEMES[scheme] | {"method.convection": convection, "method.viscosity": viscosity}
        yield f"{scheme}, {convection}, {viscosity}", in_steps(changes, steps, full)


def contrast(full: bool) -> Iterator[Curve]:
    steps = (16, 32, 64, 128, 256, 512, 1024, 2048) if full else (32, 128)
    sweep = itertools.product(("uncorrected", "splitting"), (5e-2, 5e-3, 5e-4, 5e-5))
    for scheme, difference in (("coupled", 5e-2), *sweep):
        changes = SCHEMES[scheme] | {"constants.contrast": difference, "method.convection": "none"}
        yield f"{scheme}, nu_0 - nu_inf = {difference:.0e}", in_steps(changes, steps, full)


def adaptive(run: Run) -> Run:
    """With about as many steps, which lengthen as the flow slows down."""
    changes, _ = run
    speed = math.sin(1) ** 2  # the largest, averaged from t = 0 to 1
    rate = changes["method.degree"] ** 1.5 * 2 ** changes["mesh.refine"] * speed
    return changes | {"time.step": None, "time.courant": changes["time.step"] * rate, "time.max_step": 1}, ()


def measure(changes: dict[str, Any]) -> tuple[int, dict[str, float]]:
    """The number of steps, and the errors at their end."""
    *_, last = rheodg.Simulation(rheodg.Case.load(Path(__file__).with_suffix(".toml"), changes))
    return last.number, last.values["errors"]


def study(name: str, curves: list[Curve]) -> None:
    unit, fields = "cells across" if name == "space" else "steps", ("velocity", "pressure")
    figure = Figure(figsize=(12, 5), layout="constrained")
    panels = figure.subplots(1, 2)
    print(f"{name:36}{unit:>13}   velocity  order   pressure  order  published")
    for label, runs in curves:
        found: dict[int, dict[str, float]] = {}
        for changes, published in runs:
            steps, errors = measure(changes)
            count, before = 2 ** changes["mesh.refine"] if name == "space" else steps, max(found, default=0)
            found[count], row = errors, f"{label:36}{count:13}"
            for field in fields:
                order = math.log(found[before][field] / errors[field], count / before) if before else None
                row += f"{errors[field]:11.2e}" + (f"{order:7.2f}" if order is not None else f"{'-':>7}")
            print(row, *(f"{error:9.2e}" for error in published), flush=True)
        style = {"coupled": "o-", "splitting": "x-", "uncorrected": "+--"}[label.partition(",")[0]]
        for panel, field in zip(panels, fields):
            panel.loglog(list(found), [errors[field] for errors in found.values()], style, label=label)
    for panel, field in zip(panels, fields):
        panel.set(xlabel=unit, ylabel=f"relative L2 error of the {field}")
        panel.set_xscale("log", base=2)
        panel.xaxis.set_major_formatter("{x:.0f}")
    figure.legend(handles=panels[0].lines, loc="outside right center")
    figure.savefig(f"manufactured_{name}.png", dpi=80)


def main() -> None:
    parts = {part.__name__: part for part in (space, time, variants, contrast)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    parser.add_argument("--match", default="", metavar="TEXT", help="only the rows whose label has this text")
    parser.add_argument("--adaptive", action="store_true", help="steps of a constant Courant number")
    parser.add_argument("--paper-size", action="store_true", help="takes hours")
    options = parser.parse_args()
    studies = {
        name: [
            (label, list(map(adaptive, runs)) if options.adaptive else runs)
            for label, runs in parts[name](options.paper_size)
            if options.match in label
        ]
        for name in options.part
    }
    if not any(studies.values()):
        parser.error(f"no row's label has {options.match!r}; one is {next(time(False))[0]!r}")
    for name, curves in studies.items():
        if curves:
            study(name, curves)


if __name__ == "__main__":
    main()
