"""What `rheodg check` says of a case."""

from typing import Any

from rheodg.case import memory
from rheodg.case.convert import to_problem
from rheodg.case.messages import within
from rheodg.case.model import Case


def describe_case(case: Case) -> dict[str, Any]:
    with within(case.source):
        problem, source = to_problem(case, None)

    from rheodg.runtime.mesh.report import describe  # slow to import, so after the checks

    mesh = problem.mesh
    cells = mesh.cells * 2 ** (mesh.dim * (problem.refine - case.mesh.refine))
    size = memory.estimate(case.mesh, case.method, mesh.dim, cells)
    return {
        **describe(mesh),
        "cells": size.cells,
        "periodic": source.declared_periodic,
        "notices": source.notices,
        "dofs": size.dofs,
        "memory_mb": size.bytes / 1e6,
    }
