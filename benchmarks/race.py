"""The error against core-seconds, beside OpenFOAM and NGSolve, on three problems. See docs/race.md."""

import argparse
import os
from pathlib import Path

from race_parts import ladders, running, standings
from race_parts.problems import PROBLEMS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--openfoam", type=Path, metavar="PREFIX", help="a conda environment with openfoam=2412")
    add("--ngsolve", type=Path, metavar="PREFIX", help="a Python environment with ngsolve")
    add("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    add("--entrants", nargs="+", choices=running.ENTRANTS, help="default: rheodg, and the peers given")
    add("--rungs", nargs="+", type=int, metavar="N", help="only these of each ladder, counted from 1")
    add("--long", action="store_true", help="the long rungs too")
    add("--limit", type=int, default=3600, metavar="SECONDS", help="of CPU time, at which a rung is stopped")
    add("--cores", nargs="+", type=int, metavar="CPU", help="run a rung on each of these at a time")
    add("--output", type=Path, default=Path("results/race"), help="for results.jsonl, race.png and the runs")
    add("--redraw", action="store_true", help="run nothing: make the tables and the plot from results.jsonl")
    options = parser.parse_args()

    places = {"rheodg": running.OWN_PLACE, "openfoam": options.openfoam, "ngsolve": options.ngsolve}
    entrants = options.entrants or [name for name, place in places.items() if place]
    results = options.output / "results.jsonl"
    if not options.redraw:
        for name in entrants:
            program = Path("bin", running.ENTRANTS[name].PROGRAM)
            if not (places[name] and (places[name] / program).exists()):
                parser.error(f"{name} was not found: give --{name} the folder that holds {program}")
        if not set(options.cores or []) <= (allowed := os.sched_getaffinity(0)):
            parser.error(f"--cores must be among {sorted(allowed)}")
        jobs = [
            running.Job(problem, name, rung, places[name].resolve(), options.output.resolve(), options.limit)
            for problem in options.problems
            for name in entrants
            for rung in ladders.chosen(problem, name, options.rungs, options.long)
        ]
        running.run_all(jobs, options.cores, results)
    if not results.exists():
        parser.error(f"there are no results in {results}: run some rungs first")
    table = standings.read(results)
    print(standings.as_markdown(table))
    standings.draw(table, options.output / "race.png")


if __name__ == "__main__":
    main()
