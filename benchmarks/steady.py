"""Hard steady solves: yield stresses, and a cube at Re = 1000. See docs/validation.md and performance.md."""

import argparse
import math
from time import perf_counter
from typing import Any

import rheodg
from rheodg.startup import world

WALL = {"type": "wall"}
LEAST_SPEED = -0.2803833  # on the cube's centre line, at y = 0.1242: Albensoeder and Kuhlmann (2005)


def say(text: str) -> None:
    if world().rank == 0:
        print(text, flush=True)


def solved(tables: dict[str, Any]) -> dict[str, Any]:
    """The summary, with the most linear iterations of a solve and the seconds that the whole run took."""
    started = perf_counter()
    result = rheodg.run(rheodg.Case.from_dict(tables | {"time": {"steady": True}}))
    most = int(result.history["iterations.coupled"].max())
    return result.summary | {"most": most, "took": perf_counter() - started}


def bingham(yield_stress: float, ratio: float) -> dict[str, Any]:
    return {"law": "bingham", "nu": 1, "yield_stress": yield_stress, "regularization": ratio / yield_stress}


def channel(cells: int, yield_stress: float, ratio: float) -> tuple[dict[str, Any], float]:
    """Of half height 1 under a unit force. Returns the summary, and the error of the plug's speed."""
    box = {"lower": [0, -1], "upper": [2, 1], "cells": [2, cells]}
    summary = solved(
        {
            "mesh": {"box": box, "periodic": [["xmin", "xmax"]]},
            "fluid": bingham(yield_stress, ratio),
            "flow": {"body_force": [1, 0]},
            "boundary": {"default": WALL},
            "output": {"probes": {"plug": [0.3, 0.01]}},
        }
    )
    return summary, summary["probes"]["plug"]["velocity"][0] / ((1 - yield_stress) ** 2 / 2) - 1


def pipe(cells: int, plug: float, ratio: float) -> tuple[dict[str, Any], float]:
    """A quarter of one of radius 1, with a unit wall stress. The error is against Buckingham's flow rate."""
    box = {"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [cells, cells, 1]}
    boundary = {"zmin": {"type": "outflow", "pressure": 2}, "zmax": {"type": "outflow"}}
    summary = solved(
        {
            "mesh": {"box": box, "map": ["x*sqrt(1 - y^2/2)", "y*sqrt(1 - x^2/2)", "z"]},
            "fluid": bingham(plug, ratio),
            "boundary": boundary | {"xmax": WALL, "ymax": WALL, "default": {"type": "symmetry"}},
            "method": {"convection": "none"},
        }
    )
    return summary, 4 * summary["flow_rates"]["zmax"] / (math.pi / 4 * (1 - 4 * plug / 3 + plug**4 / 3)) - 1


def cube(cells: int, degree: int = 3) -> dict[str, Any]:
    return solved(
        {
            "mesh": {"box": {"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [cells] * 3}},
            "fluid": {"law": "newtonian", "nu": 1e-3},
            "boundary": {"ymax": {"type": "velocity", "velocity": [1, 0, 0]}, "default": WALL},
            "method": {"degree": degree},
            "output": {"probes": {"least": [0.5, 0.1242, 0.5]}},
        }
    )


def yielding(options: argparse.Namespace) -> None:
    for name, stress in (("on a face", 0.5), ("in a cell", 1 / 3)):
        runs = (channel(cells, stress, options.ratio) for cells in (8, 16, 32, 64, 128, 256))
        say(f"channel, {name}: " + "  ".join(f"{error:.1e} ({summary['steps']})" for summary, error in runs))
    runs = (pipe(cells, 0.4, options.ratio) for cells in (2, 4))
    say("pipe: " + "  ".join(f"{error:.1e} ({summary['steps']})" for summary, error in runs))


def scaling(options: argparse.Namespace) -> None:
    for cells in options.cells:
        found = cube(cells, options.degree)
        speed = found["probes"]["least"]["velocity"][0]
        say(
            f"{cells:3}^3 {found['dofs']:9,} DoFs: {found['steps']} iterations, linear ones "
            f"{found['iterations']['coupled']:.1f} (most {found['most']}), {found['took']:.0f} s, "
            f"{found['peak_memory_mb']:.0f} MB; error {speed / LEAST_SPEED - 1:.1e}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    first, second = studies.add_parser("yield"), studies.add_parser("cube")
    first.add_argument("--ratio", type=float, default=1e6, help="of the viscosity at rest to the plastic one")
    first.set_defaults(study=yielding)
    second.add_argument("--cells", type=int, nargs="+", default=[4, 8, 12, 17])
    second.add_argument("--degree", type=int, default=3)
    second.set_defaults(study=scaling)
    options = parser.parse_args()
    options.study(options)


if __name__ == "__main__":
    main()
