"""What `rheodg check` says of a case."""

from dataclasses import replace
from typing import Any

import numpy as np

from rheodg.case import memory
from rheodg.case.convert import move, settled, to_problem
from rheodg.case.document import Document
from rheodg.case.messages import BadKey, within
from rheodg.case.model import Case
from rheodg.runtime.boundaries.assignment import assign
from rheodg.runtime.mesh.axis import ROUND_OFF
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.patches import Patches, determinant
from rheodg.runtime.mesh.refined import refined
from rheodg.runtime.output.earlier import checked_frame

MAX_MOVED_POINTS = 200_000  # a larger mesh with a map is measured at a lower refinement
CELLS_AT_ONCE = 2**16


def describe_case(case: Case) -> dict[str, Any]:
    with within(case.source):
        problem, source = to_problem(case, None)

        from rheodg.runtime.mesh.report import describe  # slow to import, so after the checks

        mesh, tables = problem.mesh, settled(case, problem.mesh)
        if problem.start_from:
            checked_frame(problem.start_from, problem)
        report = describe(_moved(mesh, problem.refine, tables), problem.axisymmetric)
        if any(table.where for table in case.boundary.values()):
            centres, names = _boundary_faces(mesh, problem.refine)
            centres = move(centres, case.mesh.map) if case.mesh.map else centres
            on_axis = centres[:, 1] <= ROUND_OFF * centres[:, 1].max() if problem.axisymmetric else None
            assign(problem.boundaries, mesh.boundary_names, names, lambda: centres, on_axis=on_axis)

    cells = mesh.cells * 2 ** (mesh.dim * (problem.refine - case.mesh.refine))
    size = memory.estimate(tables, mesh.cell, cells)
    return {
        **report,
        "cells": size.cells,
        "periodic": source.declared_periodic,
        "notices": source.notices,
        "dofs": size.dofs,
        "memory_mb": size.bytes / 1e6,
    }


def _moved(mesh: CoarseMesh, refine: int, case: Document) -> CoarseMesh:
    """The cells and boundaries after mesh.map, for measuring only: the neighbours are not refined."""
    if not case.mesh.map:
        return mesh
    cell, degree = mesh.cell, case.method.degree
    while refine and refined(mesh, refine).cells * np.prod(cell.shape(degree)) > MAX_MOVED_POINTS:
        refine -= 1
    fine = refined(mesh, refine)
    cells = np.arange(fine.cells)
    before = replace(mesh, nodes=np.moveaxis(fine.points(cells, cell.lattice(degree)), 1, -1))
    after = replace(mesh, nodes=move(before.nodes, case.mesh.map), boundary=fine.links(cells).boundary)
    # A simplex's own Jacobian may have either sign.
    if (_determinants(after) * np.sign(_determinants(before)) <= 0).any():
        raise BadKey("mesh.map", "folds or mirrors cells; its Jacobian must be positive everywhere")
    return after


def _determinants(mesh: CoarseMesh) -> np.ndarray:
    tangents = Patches.of_cells(mesh.nodes).tangents(mesh.cell.lattice(2 * mesh.degree - 1))
    return np.concatenate(list(map(determinant, tangents)))


def _boundary_faces(mesh: CoarseMesh, refine: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the refined mesh: their centres [face, coordinate], and the numbers of their names."""
    cell, fine = mesh.cell, refined(mesh, refine)
    middles = cell.scattered(cell.lattice(1))[cell.face_nodes(1)].mean(axis=1)
    basis = cell.basis_at(mesh.degree, middles, "equispaced")[:, 0]
    centres, names = [np.zeros((0, mesh.dim))], [np.zeros(0, int)]
    for start in range(0, fine.cells, CELLS_AT_ONCE):
        cells = np.arange(start, min(start + CELLS_AT_ONCE, fine.cells))
        boundary = fine.links(cells).boundary
        outer, face = np.nonzero(boundary >= 0)
        if len(outer):
            nodes = fine.points(cells[outer], cell.lattice(mesh.degree)).reshape(len(outer), mesh.dim, -1)
            centres.append(np.einsum("fxn,fn->fx", nodes, basis[face]))
            names.append(boundary[outer, face])
    return np.concatenate(centres), np.concatenate(names)
