"""Finds every kernel that a case can come to need, by setting it up on its coarsest mesh."""

from dataclasses import replace

from mpi4py import MPI

from rheodg.case.model import Case
from rheodg.codegen.build import toolchain
from rheodg.codegen.build.library import Request
from rheodg.codegen.build.toolchain import Processor
from rheodg.codegen.lowering.options import GroupOptions
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.errors import InputError
from rheodg.runtime.output.monitors import Monitors
from rheodg.runtime.schemes.flow import Flow, nodes_of


def kernels_of(case: Case, processor: Processor | None, local_bytes: int = 0) -> list[Request]:
    """For the processor or, without one, for OpenCL: in work-groups, if those may use `local_bytes`."""
    backend = Backend(processor if processor in toolchain.runnable() else None)
    flow = _coarsest_flow(case, backend)
    for _ in flow.course.all_methods():
        flow.follow_course()
        Monitors(flow, case.output_plan())
        for scheme in flow.schemes:
            scheme.declare()
        for operator in (*flow.grid.operators, *flow.grid.single.operators):
            operator.inboxes  # noqa: B018 (declares the kernels that fill them)
    if local_bytes:
        nodes = nodes_of(flow.problem)
        return [(recipe, GroupOptions.like(o, nodes, local_bytes)) for recipe, o in backend.kernels]
    return [
        (recipe, toolchain.options_for(processor, o.geometry, o.precision)) for recipe, o in backend.kernels
    ]


def _coarsest_flow(case: Case, backend: Backend) -> Flow:
    problem = case.changed({"mesh.refine": 0}).problem(MPI.COMM_SELF)
    finest, refine = problem.refine + case.mesh.refine, 0
    while True:
        try:
            flow = Flow(replace(problem, refine=refine), MPI.COMM_SELF, backend)
            Monitors(flow, case.output_plan())
            return flow
        except InputError:  # a `where`, a map or a probe may make sense on finer cells only
            if refine == finest:
                raise
            refine += 1
