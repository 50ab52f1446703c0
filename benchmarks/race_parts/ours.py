"""rheodg as a user runs it: a Gmsh mesh, a case file, and the solver's defaults."""

import subprocess
from pathlib import Path

import gmsh
import numpy as np
import tomli_w

from race_parts.blocks import Mesh
from race_parts.ladders import Rung
from race_parts.problems import History, Problem
from rheodg.runtime.output.history import read_table

PROGRAM = "rheodg"
COLD = "Building kernels"  # in the log of a run that has to be repeated
SHAPES = {1: "Line", 2: "Quadrangle", 3: "Hexahedron"}


def prepare(problem: Problem, rung: Rung, place: Path, folder: Path) -> list[str]:
    case = problem.case | {"method": {"degree": rung["degree"]}}
    if "steps" in rung:
        case["time"] |= {"step": problem.end / rung["steps"], "order": rung["order"]}
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    write_msh(problem.mesh(rung["mesh"], rung["degree"]), folder / "mesh.msh")
    command = [str(place / "bin" / PROGRAM), "run", "case.toml", "--output", "out", "--overwrite"]
    if "steps" in rung:  # A few steps build the kernels, which spares most of the repeats.
        short = ["--set", f"time.end={10 * case['time']['step']}", "--set", "output.average_from=0"]
        subprocess.run(command + short, cwd=folder, capture_output=True)
    return command


def history(problem: Problem, folder: Path) -> History:
    return read_table(folder / "out" / "history.csv")


def write_msh(mesh: Mesh, path: Path) -> None:
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, order = gmsh.model, mesh.cells.shape[1] - 1
    for name, cells in ({"fluid": mesh.cells} | mesh.boundaries).items():
        dim = cells.ndim - 1
        entity, kind = model.addDiscreteEntity(dim), model.mesh.getElementType(SHAPES[dim], order)
        if name == "fluid":
            points = np.pad(mesh.points, [(0, 0), (0, 3 - dim)])
            model.mesh.addNodes(dim, entity, 1 + np.arange(len(points)), points.ravel())
        places = np.rint((model.mesh.getElementProperties(kind)[4] + 1) * order / 2).astype(int)
        model.mesh.addElementsByType(entity, kind, [], 1 + cells[:, *places.reshape(-1, dim).T].ravel())
        model.addPhysicalGroup(dim, [entity], name=name)
    gmsh.write(str(path))
    gmsh.finalize()
