"""From the results file to each entrant's cost at an error, as tables and as a plot."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from race_parts import ladders
from race_parts.problems import PROBLEMS

LEVELS = 1e-2, 1e-3
NAMES = {"rheodg": "rheodg", "openfoam": "OpenFOAM", "ngsolve": "NGSolve"}


@dataclass
class Run:
    rung: str
    seconds: float
    error: float  # infinite if it failed


@dataclass
class Cost:
    seconds: float
    reached: bool  # if not, the seconds are a lower bound
    extrapolated: float | None = None


Table = dict[tuple[str, str], list[Run]]


def read(results: Path) -> Table:
    """The latest result of each rung of the ladders. One that was stopped says nothing of its error."""
    records = map(json.loads, results.read_text().splitlines())
    latest = {(r["problem"], r["entrant"], r["rung"]): r for r in records if r.get("failure") != "stopped"}
    table: Table = {}
    for problem, entrant in ladders.LADDERS:
        for rung in map(ladders.name, ladders.chosen(problem, entrant)):
            if record := latest.get((problem, entrant, rung)):
                error = PROBLEMS[problem].error(record["answers"]) if "answers" in record else math.inf
                table.setdefault((problem, entrant), []).append(Run(rung, record["seconds"], error))
    return table


def cost(runs: list[Run], level: float) -> Cost | None:
    """That of the cheapest rung from which all finer ones stay within the level."""
    missed = [number for number, run in enumerate(runs) if not run.error <= level]
    if within := runs[max(missed, default=-1) + 1 :]:
        return Cost(min(run.seconds for run in within), True)
    if not runs or not math.isfinite((last := runs[-1]).error):
        return None
    bound = Cost(last.seconds, False)
    if len(runs) > 1 and last.error < (before := runs[-2]).error < math.inf and before.seconds < last.seconds:
        slope = math.log(last.seconds / before.seconds) / math.log(before.error / last.error)
        bound.extrapolated = last.seconds * (last.error / level) ** slope
    return bound


def as_markdown(table: Table) -> str:
    rows = [["Problem", "Error", *(f"{name}, s" for name in NAMES.values())]]
    rows[0] += [f"{name} / rheodg" for name in list(NAMES.values())[1:]]
    for problem in dict.fromkeys(problem for problem, _ in table):
        for level in LEVELS:
            costs = [cost(table.get((problem, name), []), level) for name in NAMES]
            ours = costs[0]
            ratios = [_shown(peer, ours.seconds) if ours and ours.reached else "" for peer in costs[1:]]
            rows.append([problem, f"{100 * level:g}%", *map(_shown, costs), *ratios])
    rungs = [["Problem", "Entrant", "Rung", "Seconds", "Error"]]
    for (problem, entrant), runs in table.items():
        for run in runs:
            error = f"{100 * run.error:.3f}%" if math.isfinite(run.error) else "failed"
            rungs.append([problem, NAMES[entrant], run.rung, _figure(run.seconds), error])
    return f"{_markdown(rows)}\n\n{_markdown(rungs)}"


def _shown(cost: Cost | None, unit: float = 1) -> str:
    if cost is None:
        return ""
    beyond = f" (extrapolated: {_figure(cost.extrapolated / unit, 2)})" if cost.extrapolated else ""
    return ("" if cost.reached else "over ") + _figure(cost.seconds / unit) + beyond


def _figure(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def _markdown(rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def draw(table: Table, path: Path) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    for axes, problem in zip(figure.subplots(1, len(PROBLEMS), sharey=True), PROBLEMS.values()):
        for (entrant, name), style in zip(NAMES.items(), ["C3o-", "C0s-", "C2^-"]):
            runs = table.get((problem.name, entrant), [])
            axes.loglog([run.seconds for run in runs], [100 * run.error for run in runs], style, label=name)
        for level in LEVELS:
            axes.axhline(100 * level, color="0.6", linestyle=":")
        axes.set(title=problem.title, xlabel="core-seconds of the whole command")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    figure.axes[0].set_ylabel("error, %")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)
