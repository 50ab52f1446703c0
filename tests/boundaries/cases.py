"""Small cases, changed by dotted keys."""

import numpy as np

import rheodg
from rheodg.startup import start

start()

from mpi4py import MPI  # noqa: E402

from rheodg.runtime.discretization.backend import Backend  # noqa: E402
from rheodg.runtime.schemes.flow import Flow, make_boundaries, make_grid  # noqa: E402

SCHEMES = ["splitting", "coupled"]
WALL, SYMMETRY, OUTFLOW = {"type": "wall"}, {"type": "symmetry"}, {"type": "outflow"}
CHANNEL = {
    "mesh": {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [2, 2]}},
    "fluid": {"law": "newtonian", "nu": 0.1},
    "method": {"degree": 2},
    "time": {"end": 1, "step": 0.1},
}


def box(lower, upper, cells):
    return {"lower": lower, "upper": upper, "cells": cells}


def inlet(flow_rate, **keys):
    return {"type": "flow-rate", "flow_rate": flow_rate, **keys}


def windkessel(proximal, capacitance, distal, **keys):
    sizes = {"proximal_resistance": proximal, "capacitance": capacitance, "distal_resistance": distal}
    return {"type": "windkessel", **sizes, **keys}


def case(boundary, changes=None, **tables):
    return rheodg.Case.from_dict({**CHANNEL, "boundary": boundary, **tables}, changes)


def flow_of(case):
    return Flow(case.problem(MPI.COMM_WORLD), MPI.COMM_WORLD)


def boundaries_of(case):
    """The data alone, which needs no kernel."""
    problem = case.problem(MPI.COMM_WORLD)
    return make_boundaries(problem, make_grid(problem, MPI.COMM_WORLD, Backend()))


def on_inlet(boundaries, name, time=0.0):
    """Positions and velocities [coordinate, point] of all ranks, and the flux into the domain."""
    faces, velocity = boundaries.faces_of(name), boundaries.velocity_at(time)
    inward = -(velocity * boundaries.normals).sum(axis=1) * boundaries.weights
    positions, velocity, inward = (
        np.concatenate(MPI.COMM_WORLD.allgather(a[faces])) for a in (boundaries.positions, velocity, inward)
    )
    return *(a.swapaxes(0, 1).reshape(a.shape[1], -1) for a in (positions, velocity)), inward.sum()
