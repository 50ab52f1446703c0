"""Small flows that are hard for a nonlinear solver."""

import numpy as np

import rheodg
from rheodg.cli.arguments import bundled_examples

BINGHAM = {"law": "bingham", "nu": 0.1, "yield_stress": 0.25, "regularization": 1000}
PLUG_ERROR = 2e-3  # of the discretization, whose polynomials cannot follow the law at the yield surface
WALL = {"type": "wall"}


def example(name, changes):
    return rheodg.Case.load(bundled_examples()[name], changes)


def channel(fluid, changes=None):
    """Driven by a unit force, so that the shear stress is -y."""
    mesh = {"box": {"lower": [0, -1], "upper": [2, 1], "cells": [2, 8]}, "periodic": [["xmin", "xmax"]]}
    tables = {"mesh": mesh, "fluid": fluid, "flow": {"body_force": [1, 0]}, "boundary": {"default": WALL}}
    return rheodg.Case.from_dict(tables | {"time": {"steady": True}}, changes)


def cavity(fluid, changes=None):
    mesh = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [1, 1]}, "refine": 3}
    boundary = {"ymax": {"type": "velocity", "velocity": [1, 0]}, "default": WALL}
    tables = {"mesh": mesh, "fluid": fluid, "boundary": boundary, "time": {"steady": True}}
    return rheodg.Case.from_dict(tables, changes)


def melt(changes=None):
    """A polymer in a slit, with a mean speed of 0.05 and a half height of 1e-3."""
    tables = {
        "mesh": {"box": {"lower": [0, -1e-3], "upper": [20e-3, 1e-3], "cells": [5, 6]}},
        "fluid": {"law": "power-law", "mu_ref": 1e4, "n": 0.3, "density": 900},
        "boundary": {
            "xmin": {"type": "flow-rate", "flow_rate": 1e-4},
            "xmax": {"type": "outflow"},
            "default": WALL,
        },
        "time": {"end": 0.1, "courant": 0.5},
        "output": {"probes": {"centre": [14e-3, 0]}},
    }
    return rheodg.Case.from_dict(tables, changes)


def last_step(case):
    *_, last = rheodg.Simulation(case)
    return last


def developed_speed(stress_of_rate, y):
    """In the channel: the shear rate that carries the stress, integrated from the wall."""
    rates = np.geomspace(1e-9, 1e3, 20000)
    heights = np.linspace(abs(y), 1, 20000)
    return np.trapezoid(np.interp(heights, stress_of_rate(rates), rates), heights)
