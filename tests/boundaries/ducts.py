"""Developed flow with slip, in half a slit or in a pipe, and in SI units."""

import numpy as np

import rheodg

RADIUS, LENGTH, DENSITY = 1e-3, 4e-3, 1200
STRESS, SLIP = 2500, 0.02  # at the wall
MELT = {"law": "power-law", "mu_ref": 300, "n": 0.5}
WALL_SHEAR_RATE = (STRESS / 300) ** 2
PASTE = {"law": "bingham", "mu": 10, "yield_stress": 4000, "regularization": 1e4}  # which that does not yield
NAVIER = {"slip_length": SLIP / WALL_SHEAR_RATE}


def by_stress(exponent, speed=SLIP):
    return {"slip": {"coefficient": speed / STRESS**exponent, "exponent": exponent}}


def melt_speeds(is_pipe=False):
    """In the middle, and the mean. The shear rate goes with the square of the distance from the middle."""
    sheared = WALL_SHEAR_RATE * RADIUS
    return SLIP + sheared / 3, SLIP + sheared / (5 if is_pipe else 4)


def duct(fluid, wall, changes, is_pipe=False):
    """Periodic, unless the changes say otherwise."""
    box = {"lower": [0, 0], "upper": [LENGTH, RADIUS], "cells": [2, 5]}
    tables = {
        "mesh": {"box": box, "periodic": [["xmin", "xmax"]], "axisymmetric": is_pipe},
        "fluid": fluid | {"density": DENSITY},
        "boundary": {"default": {"type": "wall", **wall}}
        | ({} if is_pipe else {"ymin": {"type": "symmetry"}}),
        "time": {"steady": True},
        "output": {"forces": ["ymax"], "wall_shear": ["ymax"], "probes": {"middle": [1e-4, 0]}},
    }
    return rheodg.Case.from_dict(tables, changes)


def pushed(is_pipe=False):
    return {"flow.body_force": [(1 + is_pipe) * STRESS / (RADIUS * DENSITY), 0]}


def fed(mean, is_pipe=False):
    inlet = {"type": "flow-rate", "flow_rate": mean * (np.pi * RADIUS**2 if is_pipe else RADIUS)}
    return {"mesh.periodic": None, "boundary.xmin": inlet, "boundary.xmax": {"type": "outflow"}}


def middle_speed(summary):
    return summary["probes"]["middle"]["velocity"][0]
