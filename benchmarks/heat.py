"""Heat against published and exact values, the iterations that it takes, and its cost in a step.

python benchmarks/heat.py [cavity] [couette] [pipe] [die] [peclet] [cost]
"""

import math
import sys
import time
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.job import Result

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import heated

NUSSELT = {1e3: 1.1178, 1e4: 2.2448, 1e6: 8.8252}  # de Vahl Davis (1983), Le Quere (1991)
TOWARD_WALLS = ["x - 0.12*sin(2*pi*x)", "y - 0.12*sin(2*pi*y)"]
LID = {
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [32, 32]}},
    "fluid": {"law": "newtonian", "nu": 0.002, "density": 1},
    "boundary": {
        "ymax": {"type": "velocity", "velocity": ["16*x^2*(1 - x)^2", 0]},
        "default": {"type": "wall"},
    },
    "time": {"end": 5, "courant": 1},
}
WARM_UP, MEASURED = 20, 40  # steps


def quietly(tables: dict, changes: dict | None = None) -> Result:
    with redirect_stderr(StringIO()):
        return rheodg.run(heated.case(tables, changes))


def cavity() -> None:
    for rayleigh, published in NUSSELT.items():
        found = quietly(heated.cavity(rayleigh, 8), {"mesh.map": TOWARD_WALLS}).summary
        nusselt = found["heat_flows"]["xmin"]
        print(
            f"Ra = {rayleigh:g}: Nu = {nusselt:.5f}, {nusselt / published - 1:+.3%} in {found['steps']} steps"
        )


def couette() -> None:
    for nahme in (1, 10, 100):
        found = quietly(heated.couette(nahme, 24)).summary
        print(f"Na = {nahme}: error {heated.couette_error(nahme, found):.1e}, {found['steps']} iterations")


def pipe() -> None:
    print(f"Power-law pipe: the Nusselt number's error is {heated.pipe_errors()[0]:.1e}")


def die() -> None:
    found = rheodg.run(rheodg.Case.load(bundled_examples()["capillary-die"])).summary
    print(f"Capillary die: the balance closes to {heated.imbalance(found):.1e}, {found['steps']} iterations")


def peclet() -> None:
    """A cold stream between hot walls, without a factorization."""
    for cells in ([32, 8], [128, 32]):
        counts = []
        for number in (0.1, 10, 1e3, 1e5, math.inf):
            changes = {"scalar.c.diffusivity": 1 / number, "solver.preconditioner": "multigrid"}
            changes |= {"boundary.xmin.scalars.c": "y < 0.3", "boundary.default.scalars.c": 1}
            iterations = quietly(heated.channel(cells), changes).history["iterations.scalar"].max()
            counts.append(f"Pe = {number:g}: {iterations:.0f}")
        print(f"{cells} cells, iterations in all: {', '.join(counts)}")


def cost() -> None:
    """In CPU time, the runs taking their steps in turn. Run it twice, for warm kernels."""
    blood = {"conductivity": 0.5, "specific_heat": 3600, "initial_temperature": "310 + 2*sin(300*x)"}
    unit = {"conductivity": 2e-3, "specific_heat": 1, "initial_temperature": "310 + 2*sin(3*x)"}
    examples = {name: rheodg.Case.load(path) for name, path in bundled_examples().items()}
    studies = {name: (examples[name], blood) for name in ("blood-step", "aneurysm")}
    studies |= {name: (examples[name], unit) for name in ("cylinder-shedding", "taylor-green")}
    shift = {"type": "exponential", "b": 0.02, "reference_temperature": 310}
    for name, (plain, heat) in (studies | {"lid-driven square": (heated.case(LID), unit)}).items():
        warm = plain.changed({"heat": heat, "fluid.density": plain.fluid.density})
        cases = plain, warm, warm.changed({"fluid.shift": shift})
        runs, seconds = [iter(rheodg.Simulation(case)) for case in cases], [0.0] * len(cases)
        for step in range(WARM_UP + MEASURED):
            for i, run in enumerate(runs):
                started = time.process_time()
                next(run)
                seconds[i] += (time.process_time() - started) * (step >= WARM_UP)
        carried, acting = (spent / seconds[0] - 1 for spent in seconds[1:])
        print(f"{name}: a temperature adds {carried:.0%}, and {acting:.0%} if the viscosity depends on it")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (cavity, couette, pipe, die, peclet, cost)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
