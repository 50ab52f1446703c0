"""The sizes that a case lets one expect of its flow, before any step. All ranks get the same."""

import math
from dataclasses import dataclass

import numpy as np

from rheodg.codegen.language.symbols import TEMPERATURE, Vector
from rheodg.runtime.boundaries.boundaries import SAMPLED, Boundaries
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.rheology import RATES, FlowCurve

WALL_SHEAR = 3.0  # the shear rate at a channel's wall, in mean speeds per half width


@dataclass(frozen=True)
class Scales:
    width: float  # the volume over the area that holds the fluid: a channel's half width
    length: float  # the volume over half the open area, or else the width
    speed: float
    shear_rate: float  # that those make at a wall
    viscosity: float  # there
    index: float  # the law's local power-law index there
    step: float
    spacing: float  # of the nodes
    inflow: float  # the largest that is given
    friction: float = math.inf  # the rate at which walls brake a fluid that slips along them

    @property
    def diffusion(self) -> float:
        """The square of how far momentum diffuses in a step, in widths."""
        return self.viscosity * self.step / self.width**2


def expected(problem: Problem, boundaries: Boundaries) -> Scales:
    grid, time, curve, degree = boundaries.grid, problem.time, problem.flow_curve, problem.method.degree
    volume, is_open = grid.geometry.total_volume(), boundaries.is_kind["open"]
    areas = boundaries.weights.sum(axis=tuple(range(1, boundaries.weights.ndim)))
    walls, openings = grid.total(
        np.array([areas[boundaries.is_kind["dirichlet"]].sum(), areas[is_open].sum()])
    )
    width = volume / walls if walls else grid.geometry.length() / (2 * math.pi)
    length = 2 * volume / openings if openings else width

    times = SAMPLED * (time.end or 0.0)
    speed, inflow, drop = math.hypot(*problem.bulk_velocity or ()), 0.0, 0.0
    for values in boundaries.samples(times):
        velocity, pressure = values["velocity"], values["pressure"][is_open]
        inward = -(velocity * boundaries.normals).sum(axis=1) * boundaries.weights
        speed = max(speed, grid.largest(np.linalg.norm(velocity, axis=1)) / 1.5)
        inflow = max(inflow, float(grid.total(np.array(inward.clip(min=0).sum()))))
        ends = grid.comm.allgather((pressure.max(initial=-np.inf), -pressure.min(initial=np.inf)))
        drop = max(drop, float(np.max(ends, axis=0).sum()))

    def largest(field: Vector | None, times: np.ndarray) -> float:
        if not field:
            return 0.0
        formulas = Formulas(field)
        values = [formulas(problem.sample_points, at) for at in times[: 1 if formulas.is_steady else None]]
        return float(np.linalg.norm(np.nan_to_num(values, posinf=0, neginf=0), axis=2).max())

    start = problem.initial_velocity or (problem.exact.velocity if problem.exact else None)
    force = drop / length + largest(problem.body_force, times) + _buoyancy(problem)
    rate, slips = curve.shear_rate(force * width), _slip_speeds(boundaries, curve, areas, walls)
    driven = min(
        force * time.end if time.end else math.inf,
        rate * width / WALL_SHEAR + float(np.interp(rate, RATES, slips)),
    )
    speed = max(speed, largest(start, times[:1]) / 1.5, driven if force else 0.0)

    cell, rate = grid.geometry.length(grid.mesh.refined.cells), WALL_SHEAR * speed / width
    friction = math.inf
    if slips.any() and speed:
        rate = float(np.interp(speed, np.maximum.accumulate(RATES * width / WALL_SHEAR + slips), RATES))
        friction = curve.viscosity(rate) * rate / (speed * width)
    step = time.step or min(time.max_step or math.inf, (time.end or math.inf) / 4)
    if time.courant and speed:
        step = min(step, time.courant * cell / (degree**1.5 * speed))
    nu = curve.viscosity(rate)
    index = 1 + math.log2(curve.viscosity(2 * rate) / nu)
    return Scales(width, length, speed, rate, nu, index, step, cell / degree, inflow, friction)


def _slip_speeds(boundaries: Boundaries, curve: FlowCurve, areas: np.ndarray, walls: float) -> np.ndarray:
    """At each of `RATES`, as a mean over the walls."""
    speeds = np.zeros_like(RATES)
    for number, law in boundaries.slip_laws.items():
        if area := boundaries.grid.comm.allreduce(areas[boundaries.condition == number].sum()):
            speeds += area / walls * law.speed(RATES, np.array([curve.viscosity(rate) for rate in RATES]))
    return speeds


def _buoyancy(problem: Problem) -> float:
    """That of the temperatures which the case gives, from their middle."""
    if not problem.buoyancy:
        return 0.0
    given = [problem.scalars[0].initial, *(each.state.get(TEMPERATURE) for each in problem.boundaries)]
    values = Formulas([each for each in given if each is not None])(problem.sample_points)
    return math.hypot(*problem.buoyancy.per_kelvin) * float(np.ptp(values[np.isfinite(values)])) / 2
