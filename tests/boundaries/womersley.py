"""Womersley's flow, driven by its flow rate alone. As a script, prints the errors in a pipe."""

import math
from importlib.resources import files

import numpy as np
from numpy.polynomial import Polynomial

import rheodg

RADIUS, NU, OMEGA = 0.5, 0.02 * math.pi, 2 * math.pi  # the Womersley number is 5
AMPLITUDES = {0: 0.2, 1: 0.5j, 2: 0.15}  # of the flow rate's harmonics; it reverses


def harmonic(dim, number):
    """The velocity as a series in r^2, and the pressure's fall per length, for a unit flow rate."""
    shift, terms = 1j * number * OMEGA / NU, [0, -1 / (2 * dim - 2)]
    for n in range(2, 20):  # of cosh in a channel, and of Bessel's I0 in a pipe
        terms.append(terms[-1] * shift / (2 * n * (2 * n + dim - 3)))
    shape = Polynomial(terms)
    shape -= shape(RADIUS**2)
    powers = 2 * np.arange(len(shape.coef)) + dim - 1
    flux = 2 * math.pi ** (dim - 2) * (shape.coef * RADIUS**powers / powers).sum()
    return shape / flux, NU * (1 + shift * shape(0)) / flux


def exact(dim, time):
    rates = {n: amplitude * np.exp(1j * n * OMEGA * time) for n, amplitude in AMPLITUDES.items()}
    velocity, fall = (sum(rate * harmonic(dim, n)[part] for n, rate in rates.items()) for part in (0, 1))
    return Polynomial(velocity.coef.real), fall.real


def largest_errors(dim, changes):
    """Over a period, each as a share of the quantity's peak. The velocity is sampled across the middle."""
    squared = "(y^2)" if dim == 2 else "(x^2 + y^2)"
    start = " + ".join(f"({c:.17g})*{squared}^{n}" for n, c in enumerate(exact(dim, 0)[0].coef))
    rate = " + ".join(f"{abs(a)}*cos({n * OMEGA}*t + {np.angle(a)})" for n, a in AMPLITUDES.items())
    channel = {"box": {"lower": [0, -RADIUS], "upper": [3, RADIUS], "cells": [3, 12]}}
    pipe = {"file": str(files("rheodg.examples") / "pipe.msh")}
    inlet, outlet = ("xmin", "xmax") if dim == 2 else ("Inlet", "Outlet")
    tables = {
        "mesh": channel if dim == 2 else pipe,
        "fluid": {"law": "newtonian", "nu": NU},
        "flow": {"initial_velocity": [start, 0] if dim == 2 else [0, 0, start]},
        "boundary": {
            inlet: {"type": "flow-rate", "flow_rate": rate, "period": 1, "profile": "womersley"},
            outlet: {"type": "outflow", "backflow_stabilization": False},
            "default": {"type": "wall"},
        },
        "time": {"end": 1.1, "step": 0.01, "order": 3},
        "method": {"degree": 2 if dim == 2 else 3},
        "solver": {"rtol": 1e-4},
        "output": {"wall_shear": ["default"]},
    }
    radii = np.linspace(0, 0.98 * RADIUS, 15)
    across = [[1.4, r] if dim == 2 else [0.6 * r, 0.8 * r, 1.4] for r in radii]
    ends = [[x, 0.1] if dim == 2 else [0.1, 0, x] for x in (0.4, 2.4)]
    axis, pairs = (0 if dim == 2 else 2), {"velocity": [], "pressure drop": [], "wall shear": []}
    for state in rheodg.Simulation(rheodg.Case.from_dict(tables, changes)):
        if state.number > 10 and state.number % 4 == 0:  # the first steps are of lower order
            velocity, fall = exact(dim, state.time)
            shear = abs(2 * NU * RADIUS * velocity.deriv()(RADIUS**2))
            pairs["velocity"].append([state.velocity_at(across)[:, axis], velocity(radii**2)])
            pairs["pressure drop"].append([-np.diff(state.pressure_at(ends))[0], 2 * fall])
            pairs["wall shear"].append([state.values["wall_shear"]["default"]["mean"], shear])
    found = {name: np.swapaxes(rows, 0, 1) for name, rows in pairs.items()}
    return {name: float(abs(ours - true).max() / abs(true).max()) for name, (ours, true) in found.items()}


def listed(errors):
    return ", ".join(f"{name} {error:.2%}" for name, error in errors.items())


if __name__ == "__main__":
    for scheme in ("splitting", "coupled"):
        print(f"Womersley pipe, {scheme}:", listed(largest_errors(3, {"method.scheme": scheme})))
