"""What a user is told when a step fails. All ranks call together."""

import numpy as np

from rheodg.codegen.language.symbols import TEMPERATURE
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.errors import shown_point
from rheodg.runtime.schemes.problem import Problem


def worst_place(grid: Grid, vector: np.ndarray) -> str:
    """The centre of the cell in which a field is largest, or not finite."""
    sizes = np.nan_to_num(np.abs(vector), nan=np.inf).reshape(grid.batches, -1, grid.lanes)
    sizes = np.where(grid.mesh.is_filled, sizes.max(axis=1).ravel(), -1)
    centre = grid.mesh.nodes[sizes.argmax()].reshape(grid.dim, -1).mean(axis=1)
    return shown_point(max(grid.comm.allgather((sizes.max(), centre.tolist())))[1])


def advice(problem: Problem) -> str:
    method, time, check = problem.method, problem.time, "Check the boundary data and the law there, or try"
    if time.steady:
        unsteady = "If the flow is not steady, give time.end and time.courant in place of time.steady."
        if problem.law.formula.has(TEMPERATURE) and problem.scalars[0].heating:
            unsteady += " Past some pressure, a melt heats itself without end: give a flow rate in its place."
        return f"{check} a finer mesh. {unsteady}"
    ways = [f"a smaller time.{'courant' if time.courant else 'step'}", "a finer mesh there"]
    ways += ['method.convection = "linearized"'] * (method.convection == "explicit")
    ways += ['method.viscosity = "newton"'] * (method.viscosity == "implicit")
    return f"{check} {' or '.join(ways)}."
