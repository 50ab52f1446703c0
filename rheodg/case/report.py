"""What `rheodg check` says of a case."""

from dataclasses import replace
from typing import Any

import numpy as np

from rheodg.case import memory
from rheodg.case.convert import move, to_problem
from rheodg.case.fluid import evaluate
from rheodg.case.messages import BadKey, within
from rheodg.case.model import Case
from rheodg.codegen.symbols import COORDINATES
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.lagrange import basis, contract, interpolate

MAX_MOVED_POINTS = 200_000  # a larger mesh with a map is measured at a lower refinement


def describe_case(case: Case) -> dict[str, Any]:
    with within(case.source):
        problem, source = to_problem(case, None)

        from rheodg.runtime.mesh.report import describe  # slow to import, so after the checks

        mesh = problem.mesh
        report = describe(_moved(mesh, problem.refine, case))
        if case.mesh.map and report["quality"]["min_scaled_jacobian"] <= 0:
            raise BadKey("mesh.map", "folds or mirrors cells; its Jacobian must be positive everywhere")
        if any(table.where for table in case.boundary.values()):
            _check_where(mesh, problem.refine, case)

    cells = mesh.cells * 2 ** (mesh.dim * (problem.refine - case.mesh.refine))
    size = memory.estimate(case, mesh.dim, cells)
    return {
        **report,
        "cells": size.cells,
        "periodic": source.declared_periodic,
        "notices": source.notices,
        "dofs": size.dofs,
        "memory_mb": size.bytes / 1e6,
    }


def _moved(mesh: CoarseMesh, refine: int, case: Case) -> CoarseMesh:
    """The cells and boundaries after mesh.map, for measuring only: the neighbours are not refined."""
    if not case.mesh.map:
        return mesh
    dim, degree, parts = mesh.dim, case.method.degree, 2**refine
    while parts > 1 and mesh.cells * (parts * (degree + 1)) ** dim > MAX_MOVED_POINTS:
        parts //= 2
    tables = [basis(mesh.degree, np.linspace(i, i + 1, degree + 1) / parts) for i in range(parts)]
    nodes, boundary = [], []
    for child in np.ndindex((parts,) * dim):
        nodes.append(contract(mesh.nodes, [tables[i] for i in child]))
        is_outer = [i == end for i in child for end in (0, parts - 1)]
        boundary.append(np.where(is_outer, mesh.boundary, -1))
    return replace(mesh, nodes=move(np.concatenate(nodes), case.mesh.map), boundary=np.concatenate(boundary))


def _check_where(mesh: CoarseMesh, refine: int, case: Case) -> None:
    """Each `where` must pick a face of the refined mesh, and no face may be left without a condition."""
    from rheodg.runtime.mesh.connectivity import face_nodes

    outer = np.nonzero(mesh.boundary >= 0)
    centres = interpolate(face_nodes(mesh.nodes, *outer), (np.arange(2**refine) + 0.5) / 2**refine)
    names = np.repeat(mesh.boundary[outer], 2 ** (refine * (mesh.dim - 1)))
    centres = centres.reshape(-1, mesh.dim)
    if case.mesh.map:
        centres = move(centres, case.mesh.map)
    left = np.ones(len(centres), bool)
    for name, table in case.boundary.items():
        if table.where:
            picked = left & (evaluate(table.where.expression, COORDINATES[: mesh.dim], list(centres.T)) == 1)
            if not picked.any():
                cause = "holds at the centre of no boundary face that is still free"
                raise BadKey(f"boundary.{name}.where", f"{cause}; allow for round-off, as in x < 1e-9")
            left &= ~picked
    named = [name in case.boundary and not case.boundary[name].where for name in mesh.boundary_names]
    left &= ~np.array(named)[names]
    if left.any() and "default" not in case.boundary:
        face = left.argmax()
        place = ", ".join(f"{x:.4g}" for x in centres[face])
        cause = f"no condition for the face of {mesh.boundary_names[names[face]]!r} at ({place})"
        raise BadKey("boundary", f"{cause}; give it a table, or add [boundary.default]")
