"""Sweeps `auto` over fluids and flows, against exact flows and hand-picked settings. See docs/schemes.md."""

import argparse
import contextlib
import io
import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import process_time
from typing import Any

from slits import FLUIDS, UNITS, Slit

import rheodg
from rheodg.runtime.output.record import Record

REYNOLDS = 1e-8, 1e-3, 1, 30, 1e3
MOST_ERROR, MOST_DEFECT, MOST_COST = 1e-2, 1e-3, 1.5
LONGEST = 3600  # seconds
HAND_PICKED = list(
    itertools.product(("splitting", "coupled"), ("linearized", "newton"), ("linearized", "none"))
)


@dataclass(frozen=True)
class Outcome:
    error: float = math.inf
    defect: float = math.inf
    seconds: float = math.inf
    method: str = ""

    @property
    def is_right(self) -> bool:
        return self.error < MOST_ERROR and self.defect < MOST_DEFECT


def slits(cells: str) -> Iterator[Slit]:
    """On quadrilaterals, each fluid at each Reynolds number; on other cells, at one. The rest take turns."""
    turns = itertools.cycle(itertools.product(("flow", "pressure"), ("abrupt", "smooth"), UNITS))
    for (i, fluid), (j, reynolds) in itertools.product(enumerate(FLUIDS), enumerate(REYNOLDS)):
        drive, start, units = next(itertools.islice(turns, 6, None))
        if cells == "quadrilaterals" or j == (i + len(cells)) % len(REYNOLDS):
            yield Slit(fluid, reynolds, units, drive, start, cells)


def run(slit: Slit, changes: dict[str, Any], patience: float = math.inf) -> Outcome:
    """The CPU time of the steps. A run that takes longer than `patience` is given up."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        simulation = rheodg.Simulation(slit.case(Path(folder), changes))
        started, flow, record = process_time(), simulation._flow, Record()
        try:
            for step in simulation:
                record.add_step(flow, step.values)
                if process_time() - started > patience:
                    return Outcome()
        except rheodg.Diverged:
            return Outcome()
    method = flow.problem.method
    form = "skew" if method.skew_symmetric else method.convection[:4]
    name = f"{method.scheme[:5]} {method.viscosity[:6]} {form}"
    return Outcome(slit.error(step.values), record.mass_defect(flow), process_time() - started, name)


def best_by_hand(slit: Slit, patience: float, rounds: int) -> Outcome:
    """The fastest that is right. Convection is left out only where a user would: in creeping flow."""
    best = Outcome(seconds=patience)
    for scheme, viscosity, convection in HAND_PICKED:
        if (convection == "none" and slit.reynolds > 1e-3) or (viscosity, slit.fluid) == (
            "newton",
            "newtonian",
        ):
            continue
        changes = {"method.scheme": scheme, "method.viscosity": viscosity, "method.convection": convection}
        for _ in range(rounds):
            outcome = run(slit, changes, 1.2 * best.seconds)
            if outcome.method and not outcome.is_right:
                break
            best = outcome if outcome.is_right and outcome.seconds < best.seconds else best
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", default=["quadrilaterals", "hexahedra", "tetrahedra"])
    parser.add_argument("--fluids", nargs="+", default=[""], help="the beginnings of their names")
    parser.add_argument("--reynolds", nargs="+", type=float, default=REYNOLDS)
    parser.add_argument("--along", type=int, default=Slit.along, help="cells")
    parser.add_argument("--rounds", type=int, default=2, help="of the timing; 0 leaves out the comparison")
    options = parser.parse_args()
    for slit in (replace(each, along=options.along) for cells in options.cells for each in slits(cells)):
        if not slit.fluid.startswith(tuple(options.fluids)) or slit.reynolds not in options.reynolds:
            continue
        auto = min(
            (run(slit, {}, LONGEST) for _ in range(max(1, options.rounds))), key=lambda each: each.seconds
        )
        row = f"{slit} | {auto.method:18}error {auto.error:7.1e}  defect {auto.defect:7.1e}"
        row += f"{auto.seconds:7.2f} s"
        is_met = auto.is_right
        if options.rounds and is_met:
            best = best_by_hand(slit, auto.seconds, options.rounds)
            row += f" | {auto.seconds / best.seconds:5.2f} x {best.method}"
            is_met = auto.seconds <= MOST_COST * best.seconds
        print(row + "   MISSED" * (not is_met), flush=True)


if __name__ == "__main__":
    main()
