"""Times one operator on the unit cube: the problem that deal.II's matrix-free operators are compared on."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import sympy as sp
from mpi4py import MPI

from rheodg.codegen.forms.boundary import KINDS
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.convention import Precision
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid, Operator
from rheodg.runtime.mesh.boxes import Box, box_mesh, halve
from rheodg.runtime.mesh.geometry import Geometry
from rheodg.runtime.mesh.kuhn import as_simplices
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of

REPEATS = 20
x, y, z = COORDINATES


def bench(operator: str, geometry: str, degree: int, cells: int, precision: Precision) -> dict[str, Any]:
    backend = Backend()
    return measure(Grid(cube(geometry, degree, cells, backend), backend, precision), operator, degree)


def cube(geometry: str, degree: int, cells: int, backend: Backend) -> Geometry:
    boxes, refine = halve([Box((0, 0, 0), (1, 1, 1), (cells,) * 3)])
    bump = sp.sin(sp.pi * x) * sp.sin(sp.pi * y) * sp.sin(sp.pi * z) / 10
    move = Formulas([x + bump, y + bump, z + bump]) if geometry.startswith("curved") else None
    coarse = as_simplices(box_mesh(boxes)) if geometry.endswith("simplex") else box_mesh(boxes)
    mesh = LocalMesh(coarse, refine, degree, backend.lanes("float"), MPI.COMM_SELF, move)
    shapes = geometry_of(mesh)
    if not coarse.is_simplicial:  # as deal.II is given
        shapes.penalty_scale = np.full(mesh.is_interior.shape, 3.0 * cells)
    return shapes


def measure(
    grid: Grid, operator: str, degree: int, clock: Callable[[], float] = perf_counter
) -> dict[str, Any]:
    mesh, space = grid.mesh, Space(3, degree, 3 if operator == "viscous" else 1)
    positions = grid.positions(space)
    waves = Formulas([sp.sin(2 * x + (c + 1) * y) * sp.cos(3 * z - c) for c in range(space.components)])
    step = np.where(mesh.refined.centres(mesh.cells)[:, 0] < 0.5 - 1e-9, 0.25, -0.25)
    u, result = grid.project((waves(positions).T + step).T, space), grid.vector(space)

    apply, best = _operator(grid, space, positions), np.inf
    for _ in range(1 + REPEATS):  # the first builds the kernel
        started = clock()
        apply(u=u, result=result)
        best = min(best, clock() - started)
    entries = int(np.prod(grid.shape(space)))
    dofs, signature = mesh.refined.cells * entries, apply.kernel.signature
    return {
        "dofs": dofs,
        "dofs_per_s": dofs / best,
        "energy": float(u.astype(float) @ result.astype(float)),
        "flops_per_dof": signature.flops / entries,
        "bytes_per_dof": signature.bytes / entries,
    }


def _operator(grid: Grid, space: Space, positions: np.ndarray) -> Operator:
    faces, count = len(grid.mesh.boundary_faces[0]), space.degree + 1
    fixed = "open" if space.components == 1 else "dirichlet"
    data: dict[str, Any] = {f"is_{k}": grid.to_boundary_rows(np.full(faces, k == fixed)) for k in KINDS}
    zeros = grid.to_boundary_rows(np.zeros((faces, *grid.on_face(count, space.components))))
    if space.components == 1:
        return grid.operator(recipe(laplace, space), data | {"given_pressure": zeros})
    nu = Formulas([1 + x * y + z**2])
    on_faces = grid.geometry.face_positions(slice(grid.mesh.slots), grid.cell.face.rule(count)[0])
    data |= {"nu": grid.to_batches(nu(positions)), "nu_face": grid.to_batches(nu(on_faces.swapaxes(1, 2)))}
    data |= {"mass": 100.0, "given_velocity": zeros, "given_traction": zeros}
    return grid.operator(recipe(viscous, space), data)
