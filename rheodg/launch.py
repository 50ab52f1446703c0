"""Makes a problem's flow and monitors. They need MPI, which has to be prepared before it is imported."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rheodg.runtime.output.earlier import Earlier

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from rheodg.runtime.output.monitors import Monitors
    from rheodg.runtime.output.plan import OutputPlan
    from rheodg.runtime.schemes.flow import Flow
    from rheodg.runtime.schemes.problem import Problem


def world() -> Comm:
    from rheodg.startup import start

    start()
    from mpi4py import MPI

    return MPI.COMM_WORLD


def set_up(problem: Problem, plan: OutputPlan, comm: Comm) -> tuple[Flow, Monitors]:
    from rheodg.runtime.output.monitors import Monitors
    from rheodg.runtime.schemes.flow import Flow

    flow = Flow(problem, comm)
    return flow, Monitors(flow, plan)


def started_flow(
    problem: Problem, plan: OutputPlan, earlier: Earlier | None, comm: Comm
) -> tuple[Flow, Monitors]:
    flow, monitors = set_up(problem, plan, comm)
    if earlier:
        earlier.start(flow)
        monitors.measure()  # the time averages begin with this state
    return flow, monitors
