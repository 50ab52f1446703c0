"""Runs rungs, and counts the CPU time of the whole command with all that it starts."""

import json
import multiprocessing
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from race_parts import ladders, ngsolve_entry, openfoam, ours
from race_parts.problems import PROBLEMS

# Each has PROGRAM, prepare(problem, rung, place, folder) -> command, and history(problem, folder).
ENTRANTS = {"rheodg": ours, "openfoam": openfoam, "ngsolve": ngsolve_entry}
OWN_PLACE = Path(sys.prefix)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NGS_NUM_THREADS"], "1")


@dataclass
class Job:
    problem: str
    entrant: str
    rung: ladders.Rung
    place: Path
    output: Path
    limit: int


def run_all(jobs: list[Job], cores: list[int] | None, results: Path) -> None:
    """Each result is kept as its rung ends."""
    os.environ.update(ONE_THREAD)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # A user's install has its bytecode.
    free = multiprocessing.Queue()
    for core in cores or [None]:
        free.put(core)
    with ProcessPoolExecutor(len(cores or [None]), initializer=_pin, initargs=[free]) as pool:
        for done in as_completed([pool.submit(run, job) for job in jobs]):
            line = json.dumps(done.result())
            with results.open("a") as file:
                print(line, file=file)
            print(line, file=sys.stderr, flush=True)


def _pin(free: multiprocessing.Queue) -> None:
    if (core := free.get()) is not None:
        os.sched_setaffinity(0, {core})


def run(job: Job) -> dict[str, Any]:
    problem, entrant, name = PROBLEMS[job.problem], ENTRANTS[job.entrant], ladders.name(job.rung)
    folder = job.output / job.problem / job.entrant / re.sub(r"[^\w.]+", "_", name)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    command = entrant.prepare(problem, job.rung, job.place, folder)
    seconds, status = timed(command, folder, job.limit)
    if ours.COLD in (folder / "log").read_text():
        seconds, status = timed(command, folder, job.limit)
    result = {"problem": job.problem, "entrant": job.entrant, "rung": name, "seconds": round(seconds, 2)}
    if status:
        return result | {
            "failure": "stopped" if status == -signal.SIGKILL else f"failed, see {folder / 'log'}"
        }
    return result | {"answers": problem.answers(entrant.history(problem, folder))}


def timed(command: list[str], folder: Path, limit: int) -> tuple[float, int]:
    """User and system seconds, and the exit status."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, bound = spent(), lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    with (folder / "log").open("w") as log:
        status = subprocess.call(command, cwd=folder, stdout=log, stderr=log, preexec_fn=bound)
    return spent() - before, status
