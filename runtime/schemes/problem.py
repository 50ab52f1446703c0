"""A validated flow problem, as the schemes take it.

Fields are sympy expressions in `COORDINATES` and `TIME`. Everything is kinematic: what holds a force
is divided by the density.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from rheodg.codegen.forms.exact import Exact
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import Vector
from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.mesh.coarse import CoarseMesh


@dataclass(frozen=True)
class Method:
    degree: int = 3
    scheme: Literal["splitting", "coupled"] = "splitting"
    convection: Literal["linearized", "implicit", "explicit", "none"] = "linearized"
    viscosity: Literal["linearized", "implicit", "newton"] = "linearized"
    stress_correction: bool = True
    skew_symmetric: bool = False


@dataclass(frozen=True)
class Time:
    end: float | None = None
    step: float | None = None
    courant: float | None = None
    max_step: float | None = None
    order: int = 2
    steady: bool = False


@dataclass(frozen=True)
class Solver:
    rtol: float = 1e-6
    atol: float = 0.0
    nonlinear_rtol: float = 1e-6
    backend: Literal["c", "opencl"] = "c"
    device: str | None = None  # an OpenCL device's number, or part of its name
    preconditioner: Literal["auto", "multigrid"] = "auto"


@dataclass(frozen=True)
class Problem:
    mesh: CoarseMesh
    law: Law
    boundaries: tuple[Condition, ...]
    time: Time
    refine: int = 0
    map: Vector | None = None
    density: float = 1.0
    initial_velocity: Vector | None = None
    body_force: Vector | None = None
    exact: Exact | None = None
    method: Method = field(default_factory=Method)
    solver: Solver = field(default_factory=Solver)
    start_from: Path | None = None  # a result folder, which `output.earlier` reads
