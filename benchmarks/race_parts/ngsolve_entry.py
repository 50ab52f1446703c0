"""NGSolve: hands the problem to ngsolve_flows.py, which runs in NGSolve's own environment."""

import json
import subprocess
from pathlib import Path

import numpy as np

from race_parts.ladders import Rung
from race_parts.problems import History, Problem

PROGRAM = "netgen"


def prepare(problem: Problem, rung: Rung, place: Path, folder: Path) -> list[str]:
    mesh = problem.mesh(rung["mesh"], rung["degree"])
    np.savez(folder / "blocks.npz", points=mesh.points, cells=mesh.cells, **mesh.boundaries)
    times = np.linspace(0, problem.end, rung.get("steps", 1) + 1)
    job = rung | {"name": problem.name, "fluid": problem.case["fluid"], "inflow": problem.inflow}
    job |= {"times": times.tolist(), "flow_rates": problem.flow_rate(times).tolist()}
    if problem.name == "shedding":
        job["rotations"] = problem.rotation(times).tolist()
    (folder / "job.json").write_text(json.dumps(job))
    python, here = str(place / "bin" / "python"), Path(__file__).parent
    subprocess.run([python, here / "ngsolve_mesh.py"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return [python, str(here / "ngsolve_flows.py")]


def history(problem: Problem, folder: Path) -> History:
    return dict(np.load(folder / "history.npz"))
