"""Whole runs through the command line, with default settings. Each prints its time by sub-step.

python benchmarks/runs.py [cavity coupled step ranks cells start]

Kernels that are not in the cache are built inside the timed steps, so run it twice after a change.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median
from time import perf_counter
from typing import Any

# Schussnig et al., in DoFs x steps / s / core, on a full node of 48 Zen 4 cores
PUBLISHED = {"cavity": 2.08e5, "coupled": 1.28e5, "step": 1.95e5}
ROUNDS = 5


def command(case: str, settings: Mapping[str, object], output: str) -> list[str]:
    changes = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    return [sys.executable, "-m", "rheodg", "run", case, *changes, "--output", output]


def run(case: str, settings: Mapping[str, object], ranks: int = 1) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*command(case, settings, folder), "--ranks", str(ranks)], check=True)
        return json.loads(Path(folder, "summary.json").read_text())


def _against_paper(name: str, summary: dict[str, Any]) -> Iterator[str]:
    throughput, dofs = summary["throughput"], summary["dofs"]
    memory = summary["peak_memory_mb"] * 2**20 / dofs
    yield f"{dofs:,} DoFs, {summary['steps']} steps, {memory:.0f} bytes a DoF"
    yield f"{throughput:.3g} DoFs x steps / s / core, {throughput / PUBLISHED[name]:.2f} times the published"


def cavity() -> Iterator[str]:
    return _against_paper("cavity", run("cavity", {"mesh.refine": 5}, ranks=2))


def coupled() -> Iterator[str]:
    return _against_paper("coupled", run("cavity", {"mesh.refine": 4, "method.scheme": "coupled"}, ranks=2))


def step() -> Iterator[str]:
    return _against_paper("step", run("step", {"mesh.refine": 3}, ranks=2))


def ranks() -> Iterator[str]:
    """Two separate runs at once show what the cores lose by sharing their memory and cache."""
    settings = {"mesh.refine": 4, "method.degree": 3}

    def seconds(count: int) -> float:
        return run("cavity", settings, count)["seconds"]["stepping"]

    with ThreadPoolExecutor(2) as pool:
        rounds = [(seconds(2), seconds(1), mean(pool.map(seconds, (1, 1)))) for _ in range(ROUNDS)]
    for column, what in ((1, "one on an idle machine"), (2, "one beside another such run")):
        gains = sorted(times[column] / times[0] for times in rounds)
        yield f"two ranks are {median(gains):.2f} ({gains[0]:.2f} to {gains[-1]:.2f}) times as fast as {what}"
    best_of_two, best_of_one, _ = map(min, zip(*rounds, strict=True))
    yield f"the best run on two ranks is {best_of_one / best_of_two:.2f} times as fast as the best on one"


def cells() -> Iterator[str]:
    """The cavity, made ten times as long. The cells keep their size, and so the solvers' task its kind."""

    def costs(length: int) -> dict[str, float]:
        box = {"mesh.box.upper": [1, 1, length], "mesh.box.cells": [1, 1, length]}
        lid = '["sin(5*pi*t)^2 * (1 - cos(pi*x)^20) * (1 - cos(pi*z)^20)", 0, 0]'
        summary = run("cavity", box | {"mesh.refine": 3, "time.end": 0.1, "boundary.ymax.velocity": lid})
        seconds = summary["seconds"]
        return {"step": seconds["stepping"], "set-up": seconds["setup"], "memory": summary["peak_memory_mb"]}

    small, large = costs(2), costs(20)
    ratios = ", ".join(f"{name} {large[name] / small[name]:.1f}" for name in small)
    yield f"10,240 cells over 1,024: {ratios}"


def start() -> Iterator[str]:
    """Until the progress line of the first step appears."""
    settings = {"method.degree": 3, "mesh.refine": 1, "time.end": 1e-3, "time.max_step": 1e-3}
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"RHEODG_CACHE": f"{folder}/cache"}
        for cache in ("empty", "warm"):
            started, words = perf_counter(), command("step", settings, f"{folder}/{cache}")
            with subprocess.Popen(words, env=environment, stderr=subprocess.PIPE, text=True) as process:
                times = [perf_counter() - started for line in process.stderr or () if " step 1 " in line]
            if not times:  # a single step counts as inaccurate, so the status tells nothing
                raise subprocess.CalledProcessError(process.returncode, words)
            yield f"{times[0]:.1f} s to the first step, with the kernel cache {cache}"


BENCHMARKS: dict[str, Callable[[], Iterator[str]]] = {
    benchmark.__name__: benchmark for benchmark in (cavity, coupled, step, ranks, cells, start)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    for name in names:
        for line in BENCHMARKS[name]():
            print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main()
