"""Iterations per step in the lid-driven cavity, beside those that Schussnig et al. publish for 32^3 cells.

The table goes to standard output, and progress to standard error. Runs under mpiexec too.
"""

import argparse
import gc
import itertools
from pathlib import Path
from typing import Any

import rheodg

CONSTANT = 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0  # nu
CONTRASTS = CONSTANT[3:]  # nu_0 - nu_inf
# With implicit viscosity, linear iterations are per nonlinear one, and the paper's last contrast diverges.
PUBLISHED: dict[tuple[str, str], dict[str, tuple[float, ...]]] = {
    ("constant", "splitting"): {
        "pressure": (2.5, 3.1, 3.7, 3.8, 3.8, 3.8, 3.8, 3.8, 3.7, 3.6),
        "viscous": (1.5, 2.2, 3.0, 4.0, 5.3, 5.9, 6.1, 6.5, 6.2, 5.7),
        "penalty": (0.0, 1.1, 1.9, 2.8, 2.9, 2.8, 2.9, 3.8, 4.2, 4.6),
    },
    ("constant", "coupled"): {
        "coupled": (4.5, 11.4, 16.4, 19.4, 19.5, 18.8, 14.6, 12.8, 12.0, 9.7),
        "penalty": (0.0, 1.1, 1.9, 2.8, 2.9, 2.8, 2.6, 3.3, 3.8, 3.9),
    },
    ("linearized", "splitting"): {"viscous": (3.0, 3.6, 3.0, 3.9, 4.9, 6.3, 6.8)},
    ("linearized", "coupled"): {"coupled": (13.5, 15.1, 13.8, 16.0, 19.1, 21.7, 17.1)},
    ("implicit", "splitting"): {
        "nonlinear": (2.9, 3.9, 4.4, 6.6, 10.0, 10.9),
        "viscous": (2.8, 3.1, 2.9, 3.6, 7.0, 5.6),
    },
    ("implicit", "coupled"): {
        "nonlinear": (3.4, 4.8, 5.2, 7.0, 11.4, 14.7),
        "coupled": (5.6, 5.5, 5.3, 5.6, 8.4, 7.9),
    },
}


def measure(part: str, value: float, changes: dict[str, Any]) -> dict[str, float]:
    """The mean iterations and the throughput."""
    if part == "constant":
        fluid = {"fluid.law": "newtonian", "fluid.nu": value}
    else:
        fluid = {"constants.contrast": value, "method.viscosity": part}
    gc.collect()  # frees the last run
    summary = rheodg.run(rheodg.Case.load(Path(__file__).with_suffix(".toml"), fluid | changes)).summary
    found = summary["iterations"]
    linear = {solve: found[solve] / (found["nonlinear"] or 1) for solve in ("viscous", "coupled")}
    return found | linear | {"throughput": summary["throughput"]}


def row(part: str, scheme: str, value: float, changes: dict[str, Any]) -> str:
    text = f"{part:12}{scheme:11}{value:.0e}"
    try:
        found = measure(part, value, changes | {"method.scheme": scheme})
    except rheodg.Diverged:
        return f"{text}  diverges"
    for solve, counts in PUBLISHED[part, scheme].items():
        published = dict(zip(CONSTANT if part == "constant" else CONTRASTS, counts)).get(value, "-")
        text += f"{solve:>11} {found[solve]:4.1f} ({published:>4})"
    return f"{text}   {found['throughput']:.2e} DoFs x steps / s / rank"


def main() -> None:
    parts, schemes = ("constant", "linearized", "implicit"), ("splitting", "coupled")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts, help="of the viscosity")
    parser.add_argument("--scheme", nargs="+", choices=schemes, default=schemes)
    parser.add_argument("--values", nargs="+", type=float, help="of a constant nu, or of nu_0 - nu_inf")
    parser.add_argument("--preconditioner", choices=("multigrid", "auto"), default="multigrid")
    parser.add_argument("--refine", type=int, default=3, help="3 gives 8^3 cells")
    parser.add_argument("--paper-size", dest="refine", action="store_const", const=5, help="32^3 cells")
    options = parser.parse_args()
    changes = {"mesh.refine": options.refine, "solver.preconditioner": options.preconditioner}
    for part, scheme in itertools.product(options.part, options.scheme):
        for value in options.values or (CONSTANT if part == "constant" else CONTRASTS):
            text = row(part, scheme, value, changes)
            from mpi4py import MPI  # once rheodg has started it

            if MPI.COMM_WORLD.rank == 0:
                print(text, flush=True)


if __name__ == "__main__":
    main()
