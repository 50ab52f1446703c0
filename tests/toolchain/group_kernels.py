"""Applies a form with the schedule for GPUs and in C. As a program, for Oclgrind, it only launches.

python group_kernels.py MESH,FORM,DEGREE[,BARRIER] ...      leaves out the barrier of that number
"""

import sys
import tempfile
from dataclasses import replace
from functools import cache
from math import prod
from pathlib import Path

import numpy as np
from meshes import bend, rotate_cells
from operators.settings import wavy
from simplex_meshes import scattered

from rheodg import startup
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.inspection import catalogue
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.opencl import OpenCLBackend
from rheodg.runtime.mesh.boxes import Box, box_mesh
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of


def box(*cells):
    return box_mesh([Box((0,) * len(cells), (1.2, 0.9, 1)[: len(cells)], cells)])


MESHES = {
    "rectangles": lambda: box(7, 5),
    "quadrilaterals": lambda: rotate_cells(bend(box(4, 3), 2, wavy), np.random.default_rng(0)),
    "bricks": lambda: box(4, 2, 2),
    "hexahedra": lambda: rotate_cells(bend(box(3, 2, 2), 2, wavy), np.random.default_rng(0)),
    "two-hexahedra": lambda: bend(box(2, 1, 1), 2, wavy),
    "tetrahedra": lambda: scattered(3, 1),
    "curved-tetrahedra": lambda: scattered(3, 2, 2, wavy),
}


@cache
def grid_of(mesh, degree, in_groups):
    coarse = MESHES[mesh]()
    nodes = prod(coarse.cell.shape(degree))
    backend = OpenCLBackend(schedule="groups", nodes=nodes) if in_groups else Backend()
    grid = Grid(geometry_of(LocalMesh(coarse, 0, degree, backend.lanes("float"), startup.world())), backend)
    for name in {
        "given_row",
        "taken_row",
    } & grid.tables.keys():  # random values differ between a face's sides
        backend.write(grid.tables[name], np.full(grid.tables[name].shape, -1))
    return grid


def operator_of(mesh, name, degree, in_groups=True):
    grid = grid_of(mesh, degree, in_groups)
    return grid.operator(catalogue.bundled_recipe(name, grid.dim, degree, formula("carreau"), grid.kind))


def applied(operator):
    """What it writes for random arguments, by cell, whatever the batches are."""
    grid, mesh, given = operator.grid, operator.grid.mesh, {}
    random, arguments = np.random.default_rng(0), operator.kernel.signature.arguments
    form = operator.kernel.recipe.form()
    sources = [*(terminal.access.source for terminal in form.terminals), *(t for t, _ in form.stores)]
    on_boundary = {source.name for source in sources if getattr(source, "region", None) == "boundary"}
    for a in arguments:
        if a.role == "parameter":
            given[a.name] = random.uniform(0.5, 0.9)
        elif a.name in on_boundary:
            values = random.uniform(0.5, 1.5, (mesh.refined.cells, grid.cell.faces, *a.shape))
            given[a.name] = grid.to_boundary_rows(values[mesh.cells][mesh.boundary_faces])
        elif a.role in ("field", "stored", "result"):
            given[a.name] = grid.to_batches(random.uniform(-1, 1, (mesh.refined.cells, *a.shape))[mesh.cells])
    operator(**given)
    slots = mesh.filled[np.argsort(mesh.cells[mesh.filled])]
    written = [a for a in arguments if a.written and a.name in given and a.name not in on_boundary]
    return np.concatenate([grid.to_slots(given[a.name], a.shape)[slots].ravel() for a in written])


def without_barrier(kernel, number, folder):
    kernel.backend.build()
    lines = kernel.entry.path.read_text().splitlines()
    del lines[[i for i, line in enumerate(lines) if line.strip().startswith("barrier(")][number]]
    kernel.entry = replace(kernel.entry, path=folder / "kernel.cl")
    kernel.entry.path.write_text("\n".join(lines))


if __name__ == "__main__":
    startup.start()
    for text in sys.argv[1:]:
        print(f"Launching {text}", file=sys.stderr, flush=True)
        mesh, name, degree, *left_out = text.split(",")
        grid_of.cache_clear()
        operator = operator_of(mesh, name, int(degree))
        with tempfile.TemporaryDirectory() as folder:
            for number in map(int, left_out):
                without_barrier(operator.kernel, number, Path(folder))
            applied(operator)
