"""Runs a case on ever finer meshes or steps, and reports how fast its error falls."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from rheodg.case.model import Case
from rheodg.progress import Progress
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.output.distance import Solution, distances, gather
from rheodg.runtime.output.earlier import read_earlier
from rheodg.runtime.output.files import replacing, together
from rheodg.runtime.output.history import write_table
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.errors import Errors
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.problem import Problem

Direction = Literal["space", "time"]
FIELDS = "velocity", "pressure"


@dataclass(frozen=True)
class _Level:
    counts: tuple[int, int, int]  # cells, DoFs and steps
    errors: list[float] | None  # with an exact solution
    solution: Solution | None  # without one, on the first rank


def report(case: Case, direction: Direction, count: int, folder: Path) -> None:
    """Prints the table and writes it and its plot. If a run diverges, those before it are still reported."""
    comm = MPI.COMM_WORLD
    problems, progress = _problems(case, direction, count), Progress(speaks=comm.rank == 0)
    with together(comm, folder):
        if comm.rank == 0:
            _prepare(folder)
    levels: list[_Level] = []
    failure = None
    try:
        levels.extend(_run(problems, progress))
    except Diverged as error:
        failure = Diverged(f"Level {len(levels) + 1} of {count}: {error}")
    if len(levels) > (0 if case.exact else 1):
        path, expected = folder / f"convergence_in_{direction}", _expected_orders(problems[0], direction)
        with together(comm, path):
            if comm.rank == 0:
                table = _table(levels, direction)
                print(_text(table, bool(case.exact)), flush=True)
                _save(table, direction, expected, path)
        progress.say(f"A smooth flow has orders {expected[0]} and {expected[1]}.")
        progress.say(f"The table is in {path}.csv, and the plot in {path}.png")
    if failure:
        raise failure


def _problems(case: Case, direction: Direction, count: int) -> list[Problem]:
    """The finest is checked before the first one runs."""
    if not case.exact and count < 3:
        raise InputError(
            f"{case.source} has no [exact], so an order takes three runs. Give --levels 3 or more."
        )
    if direction == "time" and case.time.steady:
        raise InputError(f"{case.source} is steady, and has no time step to halve. Give --in space.")
    sizes = {key: size for key in ("step", "courant", "max_step") if (size := getattr(case.time, key))}
    if direction == "space":
        changes = {"mesh.refine": case.mesh.refine + count - 1}
    else:
        changes = {f"time.{key}": size / 2 ** (count - 1) for key, size in sizes.items()}
    try:
        finest = case.changed(changes).problem(MPI.COMM_WORLD)
    except InputError as error:
        if not any(f"{key}: " in str(error) for key in changes):
            raise
        raise InputError(f"{error}\nThat is on the finest of {count} levels. Give fewer --levels.") from None
    if direction == "space":
        return [replace(finest, refine=case.mesh.refine + i) for i in range(count)]
    halved = ({key: size / 2**i for key, size in sizes.items()} for i in range(count))
    return [replace(finest, time=replace(finest.time, **sizes)) for sizes in halved]


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}. Give another --output.") from None


def _run(problems: list[Problem], progress: Progress) -> Iterator[_Level]:
    earlier = read_earlier(problems[0], MPI.COMM_WORLD)
    for number, problem in enumerate(problems, 1):
        progress.say(f"Level {number} of {len(problems)}")
        flow = Flow(problem, MPI.COMM_WORLD)
        if earlier:
            earlier.start(flow)
        with progress.following(flow) as show_progress:
            while not flow.finished:
                flow.advance()
                show_progress()
        counts = flow.cells, flow.dofs, flow.steps
        if problem.exact:
            errors = Errors(flow, OutputPlan()).measure()["errors"]
            yield _Level(counts, [errors[field] for field in FIELDS], None)
        else:
            yield _Level(counts, None, gather(flow))
        del flow, show_progress  # so that the next level has their memory


def _expected_orders(problem: Problem, direction: Direction) -> tuple[int, int]:
    degree, order = problem.method.degree, problem.time.order
    return (degree + 1, degree) if direction == "space" else (order, order)


def _table(levels: list[_Level], direction: Direction) -> dict[str, np.ndarray]:
    """NaN stands for what a level cannot tell."""
    cells, dofs, steps = np.array([level.counts for level in levels], float).T
    if solutions := [level.solution for level in levels if level.solution]:
        errors = np.array([*(distances(s, solutions[-1]) for s in solutions[:-1]), [np.nan] * 2])
        # Distances from the finest hold its error too, and would overstate the order.
        falling = np.array([*(distances(*pair) for pair in pairwise(solutions)), [np.nan] * 2])
    else:
        errors = falling = np.array([level.errors for level in levels])
    halvings = np.ones(len(levels) - 1) if direction == "space" else np.diff(np.log2(steps))
    with np.errstate(all="ignore"):
        orders = np.vstack([[np.nan] * 2, -np.diff(np.log2(falling), axis=0) / halvings[:, None]])
    orders[~np.isfinite(orders)] = np.nan
    table = {"cells": cells, "dofs": dofs, "steps": steps}
    for i, field in enumerate(FIELDS):
        table |= {f"errors.{field}": errors[:, i], f"orders.{field}": orders[:, i]}
    return table


def _text(table: dict[str, np.ndarray], is_exact: bool) -> str:
    headings = "cells", "DoFs", "steps", "velocity", "order", "pressure", "order"
    formats = ".0f", ".0f", ".0f", ".3e", ".2f", ".3e", ".2f"
    rows = [
        ["-" if np.isnan(value) else format(value, spec) for value, spec in zip(row, formats)]
        for row in zip(*table.values())
    ]
    title = "Relative L2 errors" if is_exact else "Relative L2 distances from the finest level"
    return "\n".join([title, *("".join(f"{entry:>11}" for entry in row) for row in (headings, *rows))])


def _save(table: dict[str, np.ndarray], direction: Direction, expected: tuple[int, int], path: Path) -> None:
    write_table(path.with_suffix(".csv"), list(table), np.column_stack(list(table.values())))
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes, counts = figure.subplots(), table["cells" if direction == "space" else "steps"]
    sizes = 0.5 ** np.arange(len(counts)) if direction == "space" else counts[0] / counts
    for field, order, colour in zip(FIELDS, expected, ("C0", "C1")):
        shown = table[f"errors.{field}"] > 0
        x, y = counts[shown], table[f"errors.{field}"][shown]
        if len(x):
            axes.loglog(x, y, "o-", color=colour, label=field)
            slope = y[0] * (sizes[shown] / sizes[shown][0]) ** order
            axes.loglog(x, slope, ":", color=colour, label=f"order {order}")
            axes.legend()
    axes.set(xlabel="cells" if direction == "space" else "time steps", ylabel="relative L2 error")
    axes.set_xticks(counts, [f"{count:.0f}" for count in counts])
    axes.set_xticks([], minor=True)
    axes.grid(color="0.9")
    with replacing(path.with_suffix(".png")) as partial:
        figure.savefig(partial, format="png", dpi=130)
