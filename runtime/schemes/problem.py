"""A validated flow problem, as the schemes take it.

Fields are sympy expressions in `COORDINATES` and `TIME`. Everything is kinematic: what holds a force
is divided by the density.
"""

import math
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import sympy as sp

from rheodg.codegen.forms.exact import Exact
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import TEMPERATURE, Carried, Vector
from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.motions import Pair
from rheodg.runtime.mesh.part import survey_of
from rheodg.runtime.mesh.survey import Survey
from rheodg.runtime.schemes.periodicity import check_force, check_uniform
from rheodg.runtime.schemes.rheology import FlowCurve


@dataclass(frozen=True)
class Method:
    degree: int = 3
    scheme: Literal["auto", "splitting", "coupled"] = "auto"
    convection: Literal["auto", "linearized", "implicit", "explicit", "none"] = "auto"
    viscosity: Literal["auto", "linearized", "implicit", "newton"] = "auto"
    stress_correction: bool = True
    skew_symmetric: bool | None = None  # None is auto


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
    schedule: Literal["auto", "cells", "groups"] = "auto"  # of OpenCL's kernels


@dataclass(frozen=True)
class Scalar:
    """The temperature, or another field that the flow carries."""

    name: str
    symbol: Carried
    diffusivity: float
    initial: sp.Expr
    source: Law
    heating: float = 0.0  # times nu shear_rate^2, a further source
    capacity: float = 1.0  # makes its fluxes heat flows
    limits: tuple[float, float] = (-math.inf, math.inf)  # beyond which it has no meaning

    @property
    def is_temperature(self) -> bool:
        return bool(self.symbol == TEMPERATURE)

    @property
    def solve_name(self) -> str:
        return "temperature" if self.is_temperature else "scalar"

    def key(self, name: str) -> str:
        """In a case file."""
        if self.is_temperature:
            return f"heat.{name}" + "_temperature" * (name == "initial")
        return f"scalar.{self.name}.{name}"


@dataclass(frozen=True)
class Buoyancy:
    per_kelvin: tuple[float, ...]  # the acceleration
    reference: float


@dataclass(frozen=True)
class Problem:
    mesh: CoarseMesh  # on several ranks, a `Part`: ask the `survey` about the whole
    law: Law
    boundaries: tuple[Condition, ...]
    time: Time
    refine: int = 0
    map: Vector | None = None
    axisymmetric: bool = False
    swirls: bool = False  # then every vector field has a third component, around the axis
    density: float = 1.0
    initial_velocity: Vector | None = None
    body_force: Vector | None = None
    bulk_velocity: tuple[float, ...] | None = None
    exact: Exact | None = None
    scalars: tuple[Scalar, ...] = ()
    buoyancy: Buoyancy | None = None
    method: Method = field(default_factory=Method)
    solver: Solver = field(default_factory=Solver)
    start_from: Path | None = None  # a result folder, which `output.earlier` reads
    spare_memory: float = 1e9  # bytes that a factorization may take

    def __post_init__(self) -> None:
        for pair in self.periodic_pairs:
            if pair.is_rotated:
                self._check_sector(pair)

    def _check_sector(self, pair: Pair) -> None:
        if self.axisymmetric:
            raise InputError(
                f"mesh.periodic: joins faces by {pair.motion}; with mesh.axisymmetric only x can be periodic"
            )
        if self.bulk_velocity:
            check_uniform("flow.bulk_velocity", self.bulk_velocity, pair.motion)
        if self.buoyancy:
            check_uniform("heat.gravity", self.buoyancy.per_kelvin, pair.motion)
        if self.body_force:
            check_force(Formulas(self.body_force), pair, self.sample_points, self.time.end or 0.0)

    def with_method(self, method: Method) -> "Problem":
        changed = copy(self)  # keeps what is cached
        object.__setattr__(changed, "method", method)
        return changed

    @cached_property
    def survey(self) -> Survey:
        return survey_of(self.mesh, Formulas(self.map) if self.map else None)

    @property
    def periodic_pairs(self) -> list[Pair]:
        return self.survey.pairs

    @property
    def sample_points(self) -> np.ndarray:
        return self.survey.sample_points

    @cached_property
    def flow_curve(self) -> FlowCurve:
        states = [each.state for each in self.boundaries if each.state and self.law.formula.has(Carried)]
        laws = [self.law, *map(self.law.at, states)]
        return FlowCurve(laws, self.sample_points, np.linspace(0, self.time.end or 0, 5))

    @property
    def feedback(self) -> set[Carried]:
        """The carried fields that act on the flow."""
        return self.law.formula.atoms(Carried) | ({TEMPERATURE} if self.buoyancy else set())

    @property
    def has_penalty_step(self) -> bool:
        """It would strain a plug by far more than the law allows."""
        return not (self.time.steady or (self.is_steep and self.method.scheme == "coupled"))

    @property
    def is_steep(self) -> bool:
        """Whether the viscous term is that of `forms.steep`."""
        return self.method.viscosity == "newton" and self.flow_curve.is_steep
