"""Cases with a temperature or a scalar, and ways to look into them."""

import math

import numpy as np

import rheodg
from rheodg.codegen.forms.mass import mass
from rheodg.codegen.kernels.recipe import recipe

MELT = {
    "mu": 1000.0,
    "density": 800.0,
    "conductivity": 0.2,
    "specific_heat": 2000.0,
    "b": 0.03,
    "cold": 473.0,
}
GAP = 1e-3


def case(tables, changes=None):
    return rheodg.Case.from_dict(tables, changes)


def summary(tables, changes=None):
    return rheodg.run(case(tables, changes)).summary


def finished(tables, changes=None):
    simulation = rheodg.Simulation(case(tables, changes))
    *_, last = simulation
    return simulation._flow, last


def content(flow, name):
    """The integral of a field."""
    field, grid = flow.fields[name], flow.grid
    grid.operator(recipe(mass, field.space))(
        u=field.level().copy(), result=(sums := grid.vector(field.space))
    )
    return float(grid.total(np.array(sums.sum())))


def couette(nahme, cells=8):
    """A melt between two plates at one temperature. The Nahme number is b mu U^2 / k."""
    speed = math.sqrt(nahme * MELT["conductivity"] / (MELT["b"] * MELT["mu"]))
    shift = {"type": "exponential", "b": MELT["b"], "reference_temperature": MELT["cold"]}
    return {
        "mesh": {
            "box": {"lower": [0, 0], "upper": [GAP, GAP], "cells": [1, cells]},
            "periodic": [["xmin", "xmax"]],
        },
        "fluid": {"law": "newtonian", "mu": MELT["mu"], "density": MELT["density"], "shift": shift},
        "heat": {key: MELT[key] for key in ("conductivity", "specific_heat")}
        | {"initial_temperature": MELT["cold"]},
        "boundary": {
            "ymin": {"type": "wall", "temperature": MELT["cold"]},
            "ymax": {"type": "velocity", "velocity": [speed, 0], "temperature": MELT["cold"]},
        },
        "time": {"steady": True},
        "output": {"probes": {"middle": [GAP / 2, GAP / 2]}, "forces": ["ymin"]},
    }


def couette_error(nahme, values):
    rise = values["probes"]["middle"]["temperature"] - MELT["cold"]
    return abs(MELT["b"] * rise / math.log(1 + nahme / 8) - 1)


def cavity(rayleigh, cells):
    """Air between a hot wall and a cold one. Its heat flow is the Nusselt number."""
    buoyancy = {"expansion": 1, "reference_temperature": 0.5, "gravity": [0, -0.71 * rayleigh]}
    return {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]}},
        "fluid": {"law": "newtonian", "nu": 0.71, "density": 1},
        "heat": {"conductivity": 1, "specific_heat": 1, "initial_temperature": 0.5, "viscous_heating": False}
        | buoyancy,
        "boundary": {
            "xmin": {"type": "wall", "temperature": 1},
            "xmax": {"type": "wall", "temperature": 0},
            "default": {"type": "wall"},
        },
        "time": {"steady": True},
    }


def stream(cells, scalars, time, velocity=(1, 0.5)):
    """A uniform flow through a periodic square."""
    return {
        "mesh": {
            "box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]},
            "periodic": [["xmin", "xmax"], ["ymin", "ymax"]],
        },
        "fluid": {"law": "newtonian", "nu": 1e-3},
        "flow": {"initial_velocity": list(velocity)},
        "scalar": scalars,
        "time": time,
        "solver": {"rtol": 1e-10},
    }


def channel(cells, length=4):
    """Developed flow with a mean speed of one, between walls that are one apart."""
    return {
        "mesh": {"box": {"lower": [0, 0], "upper": [length, 1], "cells": cells}},
        "fluid": {"law": "newtonian", "nu": 1, "density": 1},
        "boundary": {
            "xmin": {"type": "flow-rate", "flow_rate": 1},
            "xmax": {"type": "outflow"},
            "default": {"type": "wall"},
        },
        "time": {"steady": True},
    }


def pipe_errors():
    """Of a power-law pipe with a uniform flux: in the developed Nusselt number, and in the heat balance."""
    n, radius, flux, k = 0.5, 1e-3, 1e3, 0.2
    changes = {
        "mesh": {"box": {"lower": [0, 0], "upper": [0.04, radius], "cells": [10, 4]}, "axisymmetric": True},
        "fluid": {"law": "power-law", "consistency": 100, "n": n, "density": 1000},
        "heat": {
            "conductivity": k,
            "specific_heat": 2000,
            "initial_temperature": 300,
            "viscous_heating": False,
        },
        "boundary.xmin.flow_rate": (rate := 2e-3 * math.pi * radius**2),
        "boundary.xmin.temperature": 300,
        "boundary.default.heat_flux": flux,
    }
    _, last = finished(channel([1, 1]), changes)
    r, weights = np.polynomial.legendre.leggauss(40)
    points = np.stack([0.026 + 0 * r, radius * (r + 1) / 2], axis=1)
    weights = weights * points[:, 1] * last.velocity_at(points)[:, 0]
    bulk = np.average(last.field_at("temperature", points), weights=weights)
    nusselt = flux * 2 * radius / (k * (last.field_at("temperature", [0.026, radius]) - bulk))
    exact = 8 * (3 * n + 1) * (5 * n + 1) / (31 * n**2 + 12 * n + 1)
    heat = flux * 2 * math.pi * radius * 0.04 + last.values["heat_flows"]["xmin"]
    carried = 1000 * 2000 * rate * (last.values["temperatures"]["xmax"] - 300)
    return abs(nusselt / exact - 1), abs(carried / heat - 1)


def imbalance(die):
    """Of the bundled die's summary: the heat that leaves, against the pump's work."""
    rate, rise = die["flow_rates"]["outlet"], die["temperatures"]["outlet"] - die["temperatures"]["inlet"]
    heat = 750 * 2700 * rate * rise - sum(die["heat_flows"].values())
    return abs(heat / (rate * die["pressures"]["inlet"]) - 1)
