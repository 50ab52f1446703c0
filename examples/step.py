"""Blood over the backward-facing step, beside the figures of Schussnig et al. (15 million DoFs, 48 cores).

variants: each of the twelve at the Courant number that is fastest in the paper
courant: the fastest variant at rising Courant numbers
refinement: its iterations per step at Courant number 0.8, on ever finer meshes

The tables go to standard output, and progress to standard error. Runs under mpiexec too.
"""

import argparse
import gc
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rheodg

Run = tuple[dict[str, Any], str]  # changes to the case, and what the paper has

# (scheme, convection, viscosity): the best Courant number and its seconds, for k = 2, 3, 4
PUBLISHED = {
    ("splitting", "implicit", "implicit"): ((1.25, 449), (1.75, 722), (1.25, 1060)),
    ("splitting", "implicit", "linearized"): ((1.5, 385), (1.5, 645), (1.25, 993)),
    ("splitting", "linearized", "implicit"): ((5.0, 389), (10.0, 783), (9.25, 652)),
    ("splitting", "linearized", "linearized"): ((4.75, 142), (9.5, 360), (9.75, 288)),
    ("splitting", "explicit", "implicit"): ((0.25, 1410), (0.5, 1680), (0.25, 4180)),
    ("splitting", "explicit", "linearized"): ((0.25, 747), (0.5, 889), (0.25, 2190)),
    ("coupled", "implicit", "implicit"): ((1.75, 584), (1.75, 981), (1.5, 1240)),
    ("coupled", "implicit", "linearized"): ((1.25, 749), (1.25, 1160), (1.25, 1640)),
    ("coupled", "linearized", "implicit"): ((4.75, 507), (8.5, 1570), (7.0, 1380)),
    ("coupled", "linearized", "linearized"): ((4.5, 347), (1.75, 759), (2.25, 1020)),
    ("coupled", "explicit", "implicit"): ((0.25, 2850), (1.0, 2790)),
    ("coupled", "explicit", "linearized"): ((0.25, 1260), (0.5, 1460), (0.25, 3190)),
}
LARGEST_COURANT = {"splitting": ("5.5", "10 or more", "9.75"), "coupled": ("5.25", "5", "4")}
PROFILE = "0.662 * 4*(y/H)*(1 - y/H)"
FULL_INFLOW = {
    "boundary.inlet.velocity": [PROFILE, 0, 0],
    "flow.initial_velocity": [f"{PROFILE} if y > 0 else 0", 0, 0],
}


def variants(scheme: str, degree: int, options: argparse.Namespace) -> Iterator[Run]:
    for (its_scheme, convection, viscosity), by_degree in PUBLISHED.items():
        for best, seconds in by_degree[degree - 2 : degree - 1] if its_scheme == scheme else ():
            changes = {"method.convection": convection, "method.viscosity": viscosity, "time.courant": best}
            yield changes, f"{seconds} s"


def courant(scheme: str, degree: int, options: argparse.Namespace) -> Iterator[Run]:
    for number in (1, 2.5, 5, 10, 20):
        yield {"time.courant": number}, f"runs up to {LARGEST_COURANT[scheme][degree - 2]}"


def refinement(scheme: str, degree: int, options: argparse.Namespace) -> Iterator[Run]:
    for refine in range(options.refine + 1):
        changes = {"mesh.refine": refine, "time.courant": 0.8, "solver.preconditioner": "multigrid"}
        if options.window:
            step = 0.8 / degree**1.5 * 2 * 5.2e-3 / 2**refine / 0.662  # the cells are 2 H long
            changes |= FULL_INFLOW | {"time.end": options.window * step, "time.max_step": step}
        yield changes, "below 15 iterations"


def row(changes: dict[str, Any], published: str) -> str:
    case = rheodg.Case.load(Path(__file__).with_suffix(".toml"), changes)
    method = case.method
    text = f"{method.scheme:10}{method.convection:11}{method.viscosity:11}k = {method.degree}  "
    text += f"refine {case.mesh.refine}  Courant {case.time.courant:5.2f}"
    gc.collect()  # frees the last run
    try:
        summary = rheodg.run(case).summary
    except rheodg.Diverged:
        return f"{text}  diverges  (paper: {published})"
    text += f"{summary['steps']:6} steps {summary['seconds']['stepping']:7.1f} s"
    text += f"  energy {summary['kinetic_energy']:.5f}"
    text += "".join(f"  {solve} {count:.1f}" for solve, count in summary["iterations"].items() if count)
    return f"{text}  (paper: {published})"


def main() -> None:
    parts = {part.__name__: part for part in (variants, courant, refinement)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    parser.add_argument("--scheme", nargs="+", choices=LARGEST_COURANT, default=LARGEST_COURANT)
    parser.add_argument("--degree", nargs="+", type=int, choices=(2, 3, 4), default=[2])
    parser.add_argument("--refine", type=int, default=1)
    parser.add_argument(
        "--paper-size", dest="refine", action="store_const", const=4, help="9 million DoFs at k = 2"
    )
    parser.add_argument(
        "--window", type=int, metavar="N", help="refinement: about N steps at full inflow only"
    )
    options = parser.parse_args()
    for name, scheme, degree in itertools.product(options.part, options.scheme, options.degree):
        shared = {"method.scheme": scheme, "method.degree": degree, "mesh.refine": options.refine}
        for changes, published in parts[name](scheme, degree, options):
            text = row(shared | changes, published)
            from mpi4py import MPI  # once rheodg has started it

            if MPI.COMM_WORLD.rank == 0:
                print(text, flush=True)


if __name__ == "__main__":
    main()
