"""A validated flow problem, as the schemes take it.

Fields are sympy expressions in `COORDINATES` and `TIME`. Everything is kinematic: pressures, tractions
and resistances are divided by the density, and capacitances multiplied by it.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import sympy as sp

from rheodg.codegen.forms.laws import Law
from rheodg.runtime.mesh.coarse import CoarseMesh

Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Waveform:
    """Samples of one period, or of the whole run, at rising times."""

    times: np.ndarray
    values: np.ndarray
    is_smooth: bool = False  # cubics join the samples, in place of lines

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.values)


@dataclass(frozen=True)
class Inflow:
    flow_rate: sp.Expr | Waveform  # into the domain
    period: float | None = None
    profile: Literal["developed", "plug", "womersley"] = "developed"


@dataclass(frozen=True)
class Windkessel:
    """A plain resistance is one that has only the proximal part."""

    proximal_resistance: float
    capacitance: float
    distal_resistance: float
    distal_pressure: float = 0.0
    initial_pressure: float = 0.0


@dataclass(frozen=True)
class Boundary:
    """Data left as None comes from the exact solution if there is one, and is zero otherwise."""

    name: str  # a mesh boundary, "default", or a free name if `where` is given
    type: Literal[
        "velocity", "wall", "outflow", "traction", "symmetry", "flow-rate", "windkessel", "resistance"
    ]
    where: sp.Basic | None = None  # a condition on the centres of the refined mesh's faces
    velocity: Vector | None = None
    traction: Vector | None = None
    pressure: sp.Expr | None = None
    backflow_stabilization: bool = False
    inflow: Inflow | None = None
    windkessel: Windkessel | None = None


@dataclass(frozen=True)
class Exact:
    velocity: Vector
    pressure: sp.Expr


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
    boundaries: tuple[Boundary, ...]
    time: Time
    refine: int = 0
    map: Vector | None = None
    density: float = 1.0
    initial_velocity: Vector | None = None
    body_force: Vector | None = None
    exact: Exact | None = None
    method: Method = field(default_factory=Method)
    solver: Solver = field(default_factory=Solver)
