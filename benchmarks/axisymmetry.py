"""Axisymmetric flow: orders of convergence, the drag on a sphere in a tube, and the cost beside a plane flow.

python benchmarks/axisymmetry.py [orders] [sphere] [cost]
"""

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rheodg

Tables = dict[str, Any]

CARREAU = {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5}
SQUARE = {"lower": [0, 0], "upper": [1, 1], "cells": [2, 2]}
BEND = ["x + 0.1*sin(2*y)", "y*(1 + 0.2*sin(2*x))"]
# From the stream function y^2 cos(y) sin(x) / 2.
VELOCITY = ["sin(x)*(cos(y) - y*sin(y)/2)", "-y*cos(y)*cos(x)/2", "sin(y)*cos(x)"]
WALL_FACTOR = 5.9474  # on Stokes's drag, in a tube of twice the sphere's radius


def write_section(path: Path, size: float, has_sphere: bool, quadrilaterals: bool = False) -> Path:
    """The unit square, or a tube of radius 2 around the unit sphere in cubic cells."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        model, shapes = gmsh.model, gmsh.model.occ
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
        if has_sphere:
            shapes.cut([(2, shapes.addRectangle(-6, 0, 0, 12, 2))], [(2, shapes.addDisk(0, 0, 0, 1, 1))])
        else:
            shapes.addRectangle(0, 0, 0, 1, 1)
        shapes.synchronize()
        groups: dict[str, list[int]] = {}
        for _, curve in model.getEntities(1):
            x, y, _ = shapes.getCenterOfMass(1, curve)
            name = "sphere" if model.getType(1, curve) != "Line" else "xmax" if x > 0.99 else "outside"
            groups.setdefault("axis" if y < 1e-9 else name, []).append(curve)
        for name, curves in groups.items():
            model.addPhysicalGroup(1, curves, name=name)
        model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2)], name="fluid")
        model.mesh.setSize(model.getEntities(0), size)
        model.mesh.generate(2)
        model.mesh.setOrder(3 if has_sphere else 1)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def manufactured(mesh: Tables) -> Tables:
    return {
        "mesh": {**mesh, "axisymmetric": True},
        "fluid": CARREAU,
        "exact": {"velocity": VELOCITY, "pressure": "cos(x)*cos(y)"},
        "boundary": {"xmax": {"type": "traction"}, "default": {"type": "velocity"}},
        "time": {"steady": True},
        "solver": {"nonlinear_rtol": 1e-10},
    }


def errors(tables: Tables, refine: int) -> np.ndarray:
    """Of the velocity and the pressure in L2, and the velocity's largest on the axis."""
    *_, last = rheodg.Simulation(rheodg.Case.from_dict(tables, {"mesh.refine": refine}))
    x = np.linspace(0.001, 0.999, 200)
    on_axis = last.velocity_at(np.column_stack([x, 0 * x])) - np.outer(np.sin(x), [1, 0, 0])
    return np.array([*last.values["errors"].values(), np.abs(on_axis).max()])


def wall_factor(mesh: Path, degree: int = 3) -> tuple[float, int]:
    """And the DoFs. Seen from the sphere, the tube and the fluid far from it move."""
    tables = {
        "mesh": {"file": mesh, "axisymmetric": True},
        "fluid": {"law": "newtonian", "nu": 1},
        "boundary": {"sphere": {"type": "wall"}, "default": {"type": "velocity", "velocity": [1, 0]}},
        "method": {"degree": degree, "convection": "none"},
        "time": {"steady": True},
        "output": {"forces": ["sphere"]},
    }
    summary = rheodg.run(rheodg.Case.from_dict(tables)).summary
    return summary["forces"]["sphere"][0] / (6 * math.pi), summary["dofs"]


def orders(folder: Path) -> None:
    triangles = write_section(folder / "square.msh", 0.5, has_sphere=False)
    for name, mesh in {"quadrilaterals": {"box": SQUARE}, "triangles": {"file": triangles}}.items():
        for bend in (None, BEND):
            coarse, fine = (errors(manufactured(mesh | {"map": bend}), refine) for refine in (2, 3))
            shown = (f"{error:.1e} ({order:.2f})" for error, order in zip(fine, np.log2(coarse / fine)))
            print(f"{'curved ' * bool(bend)}{name}: u, p, u on the axis:", *shown)


def sphere(folder: Path) -> None:
    for quadrilaterals in (False, True):
        for size in (0.5, 0.25):
            factor, dofs = wall_factor(write_section(folder / "sphere.msh", size, True, quadrilaterals))
            shape = "quadrilaterals" if quadrilaterals else "triangles"
            print(f"{shape} of size {size}, {dofs} DoFs: {factor:.5f}, off by {factor / WALL_FACTOR - 1:.4%}")


def seconds_of_steps(mesh: Tables, velocity: list[Any]) -> Iterator[float]:
    """Of the processor, for a flow that develops in a pipe or in half a channel."""
    tables = {
        "mesh": mesh,
        "fluid": CARREAU | {"nu_0": 0.01, "nu_inf": 0.001},
        "flow": {"initial_velocity": velocity},
        "boundary": {
            "inlet": {"where": "x < 1e-9", "type": "velocity", "velocity": velocity},
            "middle": {"where": "y < 1e-9", "type": "symmetry"},
            "xmax": {"type": "outflow"},
            "default": {"type": "wall"},
        },
        "method": {"scheme": "splitting", "viscosity": "linearized"},
        "time": {"end": 0.06, "step": 0.002},
    }
    started = time.process_time()
    for _ in rheodg.Simulation(rheodg.Case.from_dict(tables)):
        yield time.process_time() - started
        started = time.process_time()


def cost(folder: Path) -> None:
    triangles = write_section(folder / "square.msh", 0.5, has_sphere=False)
    for name, mesh in {
        "boxes": {"box": SQUARE, "refine": 4},
        "triangles": {"file": triangles, "refine": 4},
    }.items():
        revolved, flow = mesh | {"axisymmetric": True}, ["1 - y^4", 0]
        cases = (mesh, flow), (revolved, flow), (revolved, [*flow, "y*(1 - y^2)"])
        in_turn = list(zip(*(seconds_of_steps(*case) for case in cases)))
        plane, *others = np.median(in_turn[10:], axis=0)
        ratios = " and ".join(f"{seconds / plane:.2f}" for seconds in others)
        print(f"{name}: {1e3 * plane:.0f} ms a plane step; without and with swirl {ratios} times that")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for study in (orders, sphere, cost):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study(Path(scratch))
