"""Half of a slit, for any fluid, Reynolds number, units, drive and cells, with its exact developed flow."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import rheodg

RATE = 50.0  # 1/s: the mean speed over the half width
UNITS = {"SI": (1e-3, 1000.0), "CGS": (0.1, 1.0), "mm": (1.0, 1e-9)}  # the half width, and the density
LENGTH = 6  # in half widths
STRESSES = ("mu", "mu_0", "mu_inf", "mu_ref", "yield_stress")


@dataclass(frozen=True)
class Fluid:
    """Up to a factor on all its stresses. The viscosity is written out here, apart from rheodg's laws."""

    table: dict[str, Any]
    viscosity: Callable[[np.ndarray], np.ndarray]
    across: int = 4  # cells that resolve its wall layer


def _power(n: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda rate: (rate**2 + 1e-6) ** ((n - 1) / 2)


def power_law(n: float) -> Fluid:
    return Fluid({"law": "power-law", "mu_ref": 1, "n": n}, _power(n), 8 if n < 0.2 else 4)


def yielding(law: str, bingham_number: float, ratio: float = 1e6, n: float = 1) -> Fluid:
    """`ratio` is that of the viscosity at rest to the plastic one."""
    stress = bingham_number * RATE**n
    m = ratio * RATE ** (n - 1) / stress
    table = {"law": law, "yield_stress": stress, "regularization": m}
    table |= {"mu_ref": 1, "n": n} if law == "herschel-bulkley" else {"mu": 1}

    def viscosity(rate: np.ndarray) -> np.ndarray:
        held = -stress * np.expm1(-m * rate) / rate
        return (1 + np.sqrt(held)) ** 2 if law == "casson" else _power(n)(rate) + held

    return Fluid(table, viscosity, 16 if bingham_number > 20 else 8)


FLUIDS = {
    "newtonian": Fluid({"law": "newtonian", "mu": 1}, lambda rate: 1 + 0 * rate),
    **{f"power-law {n}": power_law(n) for n in (0.1, 0.3, 0.6, 1.4, 2.0)},
    "carreau": Fluid(
        {"law": "carreau", "mu_0": 47, "mu_inf": 1, "lambda": 39, "n": 0.48},
        lambda rate: 1 + 46 * (1 + (39 * rate) ** 2) ** -0.26,
    ),
    "carreau-yasuda": Fluid(
        {"law": "carreau-yasuda", "mu_0": 1, "mu_inf": 0, "lambda": 2, "n": 0.25, "a": 0.7},
        lambda rate: (1 + (2 * rate) ** 0.7) ** (-0.75 / 0.7),
    ),
    "generalized": Fluid(
        {"law": "generalized", "mu_0": 1, "mu_inf": 0, "lambda": 0.1, "n": 1.6, "a": 2, "kappa": 0.5},
        lambda rate: (0.5 + (0.1 * rate) ** 2) ** 0.3,
    ),
    "cross": Fluid(
        {"law": "cross", "mu_0": 1000, "mu_inf": 1, "lambda": 1, "m": 0.8},
        lambda rate: 1 + 999 / (1 + rate**0.8),
    ),
    "expression": Fluid(
        {"law": "expression", "mu": "asinh(1e-3 + shear_rate/10) / (1e-3 + shear_rate/10)"},
        lambda rate: np.arcsinh(1e-3 + rate / 10) / (1e-3 + rate / 10),
    ),
    **{f"bingham {number}": yielding("bingham", number) for number in (1, 10, 200)},
    "herschel-bulkley 5": yielding("herschel-bulkley", 5, n=0.5),
    "casson 2": yielding("casson", 2),
}


@dataclass(frozen=True)
class Slit:
    fluid: str
    reynolds: float  # with the viscosity of a Newtonian fluid that has the same wall stress
    units: str = "SI"
    drive: str = "flow"  # or pressure
    start: str = "abrupt"  # or smooth
    cells: str = "quadrilaterals"  # or hexahedra, tetrahedra
    along: int = 4  # cells

    def __str__(self) -> str:
        return (
            f"{self.fluid:19}{self.reynolds:6.0e} {self.units:4}{self.drive:9}{self.start:7}{self.cells[:3]}"
        )

    def speeds(self, wall_stress: float) -> tuple[float, float]:
        """The mean and the centre's, in half widths a second, from the shear rate at each height."""
        rates, heights = np.geomspace(1e-12, 1e8, 40001), np.linspace(0, 1, 20001)
        shear = np.interp(heights * wall_stress, rates * FLUIDS[self.fluid].viscosity(rates), rates)
        return np.trapezoid(heights * shear, heights), np.trapezoid(shear, heights)

    @cached_property
    def wall_stress(self) -> float:
        """Of the fluid before its stresses are scaled."""
        return math.exp(brentq(lambda guess: self.speeds(math.exp(guess))[0] - RATE, -10, 20))

    @property
    def gradient(self) -> float:
        width, density = UNITS[self.units]
        return 3 * density * RATE**2 * width / self.reynolds

    def case(self, folder: Path, changes: dict[str, Any]) -> rheodg.Case:
        (width, density), fluid = UNITS[self.units], dict(FLUIDS[self.fluid].table)
        factor, dim = self.gradient * width / self.wall_stress, 2 if self.cells == "quadrilaterals" else 3
        for key in fluid.keys() & STRESSES:
            fluid[key] = f"{factor:.17g} * {fluid[key]}"
        # Long enough for the start to have died away, be it by diffusion or by being washed out.
        tangent = (self.speeds(1.001 * self.wall_stress)[0] / RATE - 1) / 0.001
        diffusion = self.reynolds / 3 * tangent / RATE
        end = max(5 / RATE, 12 * diffusion if self.drive == "pressure" else min(4 * diffusion, 50 / RATE))
        ramp = f"sin(pi/2 * min(t/{end / 4:.17g}, 1))^2" if self.start == "smooth" else "1"
        time = {"end": end, "courant": 2} if end <= 50 / RATE else {"end": end, "step": end / 200}

        boundary: dict[str, Any] = {"ymax": {"type": "wall"}, "default": {"type": "symmetry"}}
        tables: dict[str, Any] = {"mesh": self._mesh(folder) | {"scale": width}, "boundary": boundary}
        if self.drive == "flow":
            rate = f"{RATE * width**dim:.17g} * {ramp}"
            boundary |= {"xmin": {"type": "flow-rate", "flow_rate": rate}, "xmax": {"type": "outflow"}}
        elif self.reynolds <= 1:
            inlet = {
                "pressure": f"{self.gradient * LENGTH * width:.17g} * {ramp}",
                "backflow_stabilization": False,
            }
            boundary |= {"xmin": {"type": "outflow", **inlet}, "xmax": {"type": "outflow"}}
        else:  # an opening leaves the fluid that enters undetermined, which only viscosity mends
            tables["mesh"]["periodic"] = [["xmin", "xmax"]]
            tables["flow"] = {"body_force": [f"{self.gradient / density:.17g} * {ramp}", *[0] * (dim - 1)]}
        probes = {name: [x * width, 0.01 * width, 0.4 * width][:dim] for name, x in (("a", 1.7), ("b", 4.7))}
        tables |= {"fluid": fluid | {"density": density}, "time": time, "output": {"probes": probes}}
        return rheodg.Case.from_dict(tables | {"method": {"degree": 3}}, changes)

    def error(self, summary: dict[str, Any]) -> float:
        """The larger of those of the centre's speed and of the pressure gradient."""
        width, (a, b) = UNITS[self.units][0], summary["probes"].values()
        errors = [b["velocity"][0] / (width * self.speeds(self.wall_stress)[1]) - 1]
        if "xmin" in summary["flow_rates"]:
            errors.append((a["pressure"] - b["pressure"]) / (3 * width * self.gradient) - 1)
        return float(np.abs(errors).max())

    def _mesh(self, folder: Path) -> dict[str, Any]:
        counts = [self.along, FLUIDS[self.fluid].across, 1][: 2 if self.cells == "quadrilaterals" else 3]
        if self.cells == "tetrahedra":
            _write_tetrahedra(folder / "slit.msh", counts)
            return {"file": str(folder / "slit.msh")}
        return {"box": {"lower": [0] * len(counts), "upper": [LENGTH, 1, 1][: len(counts)], "cells": counts}}


def _write_tetrahedra(path: Path, counts: list[int]) -> None:
    """Six to each cell of the box, in Gmsh's format 2."""
    numbers = 1 + np.arange(math.prod(count + 1 for count in counts)).reshape(np.add(counts, 1))
    elements = []
    for corner, axes in itertools.product(np.ndindex(*counts), itertools.permutations(np.eye(3, dtype=int))):
        cell = np.cumsum([corner, *axes], axis=0)
        elements.append((4, 7, cell))
        for face, axis, side in itertools.product(itertools.combinations(cell, 3), range(3), (0, 1)):
            if all(vertex[axis] == side * counts[axis] for vertex in face):
                elements.append((2, 1 + 2 * axis + side, np.array(face)))
    names = [f'2 {1 + i} "{"xyz"[i // 2]}{("min", "max")[i % 2]}"' for i in range(6)]
    nodes = [
        [numbers[index], *np.divide(index, counts) * [LENGTH, 1, 1]] for index in np.ndindex(numbers.shape)
    ]
    cells = [[1 + i, kind, 2, tag, tag, *numbers[*at.T]] for i, (kind, tag, at) in enumerate(elements)]
    sections = {"PhysicalNames": [[name] for name in names], "Nodes": nodes, "Elements": cells}
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *(" ".join(map(str, row)) for row in rows), f"$End{name}"]
    path.write_text("\n".join(lines) + "\n")
