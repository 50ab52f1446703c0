"""The Reynolds, Womersley and Bingham numbers that a case's mesh and data let one expect."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from rheodg.case.faces import Faces
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME, Vector
from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.boundaries.waveform import Waveform
from rheodg.runtime.discretization.formulas import Formulas, as_numpy
from rheodg.runtime.schemes.problem import Problem

TIMES = 256  # at which the data are sampled
CROSSING = 0.05  # the least share of a boundary's motion that makes it an inlet


@dataclass(frozen=True)
class Scales:
    basis: str
    length: float
    speed: float
    shear: float  # the nominal shear rate at a wall, in speeds per length
    mean_speed: float | None = None  # over a period


def dimensionless_numbers(problem: Problem, faces: Faces, volume: float, size: list[float]) -> dict[str, Any]:
    """Those that apply, and the scales behind them. `size` is the extent along each axis."""
    with np.errstate(all="ignore"):
        flow = _Flow(problem, faces, volume, min(size))
        found = next((each for each in flow.scales() if 0 < each.speed * each.length < math.inf), None)
        if not found:
            return {}
        length, speed, rate = found.length, found.speed, found.shear * found.speed / found.length
        nu = flow.viscosity(problem, np.array([rate]))[0]
        numbers = {"reynolds": speed * length / nu}
        if found.mean_speed:
            slow = flow.viscosity(problem, np.array([rate * found.mean_speed / speed]))[0]
            numbers["mean_reynolds"] = found.mean_speed * length / slow
        if flow.period:
            numbers["womersley"] = length / 2 * np.sqrt(math.tau / flow.period / nu)
        if yield_stress := problem.law.parameters.get("yield_stress"):
            flowing = replace(problem.law, parameters={**problem.law.parameters, "yield_stress": 0.0})
            plastic = flow.viscosity(replace(problem, law=flowing), np.array([speed / length]))[0]
            numbers["bingham"] = yield_stress * length / (plastic * speed)
    if not np.isfinite(list(numbers.values())).all():
        return {}
    scales = {"length": length, "speed": speed, "shear_rate": rate, "kinematic_viscosity": nu}
    return {**_plain(numbers), "scales": {"basis": found.basis, **_plain(scales)}}


def _plain(numbers: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in numbers.items()}


class _Flow:
    def __init__(self, problem: Problem, faces: Faces, volume: float, thickness: float) -> None:
        self.problem, self.faces, self.volume, self.thickness = problem, faces, volume, thickness
        self.is_plane = problem.mesh.dim == 2 and not problem.axisymmetric
        # A pipe's diameter is 4 A/P and its wall's shear rate 8 U/D. A slit's width is 2 A/P, with 6 U/D.
        self.widths, self.shear = (2, 6) if self.is_plane else (4, 8)
        self.conditions = [(each, chosen) for each in problem.boundaries if (chosen := faces.of(each)).any()]
        self.holds = np.zeros(len(faces.areas), bool)
        for condition, chosen in self.conditions:
            self.holds |= chosen & ("dirichlet" in condition.kinds)
        self.period = self._period()
        end = problem.time.end or 0.0
        self.times = np.linspace(0, end, TIMES + 1 if end else 1)

    def scales(self) -> Iterator[Scales]:
        """Of what may drive the flow, the most telling first."""
        problem, inlets, sliding = self.problem, [], []
        for condition, chosen in self.conditions:
            rates, speed = self._motion(condition, chosen)
            area = self.faces.areas[chosen].sum()
            if np.abs(rates).max() > CROSSING * speed * area:
                inlets.append((condition, chosen, rates))
            elif speed:
                sliding.append((speed, area, condition.name))
        for condition, chosen, rates in sorted(inlets, key=lambda inlet: -np.abs(inlet[2]).max()):
            area, rim = self.faces.areas[chosen].sum(), self.faces.rim(chosen, self.holds & ~chosen)
            whole = area if self.is_plane else math.sqrt(4 * area / math.pi)  # where no wall bounds it
            mean = abs(np.trapezoid(rates) / TIMES) / area if self.period and len(rates) > 1 else 0.0
            peak = np.abs(rates).max() / area
            is_notable = 1e-3 * peak < mean < 0.999 * peak
            length = self.widths * area / rim if rim else whole
            yield Scales(f"the flow through {condition.name}", length, peak, self.shear, mean * is_notable)

        walls = self.faces.areas[self.holds].sum()
        diameter = self.widths * self.volume / walls if walls else self.thickness
        if problem.bulk_velocity:
            yield Scales("the bulk velocity", diameter, math.hypot(*problem.bulk_velocity), self.shear)
        for speed, area, name in sorted(sliding, reverse=True):
            yield Scales(f"the motion of {name}", self.volume / area, speed, 1)
        if walls and not problem.exact and (force := self._force()):
            speed = min(
                self._developed_speed(force * self.volume / walls, diameter),
                force * (problem.time.end or math.inf),
            )
            yield Scales("developed laminar flow under the driving force", diameter, speed, self.shear)
        start = problem.initial_velocity or (problem.exact.velocity if problem.exact else None)
        yield Scales("the initial velocity", self.thickness, self._largest(start, self.times[:1]), 1)

    def viscosity(self, problem: Problem, rates: np.ndarray) -> np.ndarray:
        """At the start; the median over the domain."""
        points = self.problem.sample_points
        law = as_numpy([SHEAR_RATE, TIME, *COORDINATES[: points.shape[1]]], [problem.law.expression])
        values = np.real(law(rates[:, None], np.float64(0), *points.T)[0])
        return np.median(np.broadcast_to(values, (len(rates), len(points))), axis=1)

    def _motion(self, condition: Condition, chosen: np.ndarray) -> tuple[np.ndarray, float]:
        """The flow rates through a boundary over the last period or the run, and its greatest given speed."""
        period, end = getattr(condition, "period", None), self.times[-1]
        times = self.times
        if end and self.period:
            times = np.linspace(0, self.period, TIMES + 1) + (0 if period else max(0, end - self.period))
        rate: Any = getattr(condition, "scaled_rate", None)
        if isinstance(rate, Waveform):
            curve = rate.curve(period)
            rates = curve((times + rate.times[0] * bool(period)).clip(*curve.x[[0, -1]]))
            if period:  # a peak may lie between the times
                rates[np.abs(rates).argmax()] = rate.values[np.abs(rate.values).argmax()]
            return rates, 0.0
        if rate is not None:
            return _in_time(rate, times), 0.0
        points, normals = self.faces.points[chosen], self.faces.normals[chosen]
        if rotation := getattr(condition, "rotation", None):
            axis = np.array(rotation.axis or ((1, 0, 0) if self.problem.axisymmetric else (0, 0, 1)), float)
            nodes = self.faces.patches.points[chosen].reshape(-1, points.shape[1])
            arms = _in_space(nodes) - _in_space(np.array(rotation.origin or (0, 0), float))
            radius = np.linalg.norm(np.cross(arms, axis / np.linalg.norm(axis)), axis=-1).max()
            return np.zeros(1), radius * np.abs(_in_time(rotation.rate, times)).max()
        if not (velocity := getattr(condition, "velocity", None)):
            return np.zeros(1), 0.0
        formulas, fluxes, speeds = Formulas(velocity), [], []
        for time in times[: 1 if formulas.is_steady else None]:
            values = np.nan_to_num(formulas(points, time))
            fluxes.append((values[:, : normals.shape[1]] * normals).sum())
            speeds.append(np.linalg.norm(values, axis=1).max())
        return np.array(fluxes), max(speeds)

    def _largest(self, field: Vector | None, times: np.ndarray) -> float:
        if not field:
            return 0.0
        formulas = Formulas(field)
        values = [
            formulas(self.problem.sample_points, at) for at in times[: 1 if formulas.is_steady else None]
        ]
        return float(np.linalg.norm(np.nan_to_num(values, posinf=0, neginf=0), axis=2).max())

    def _force(self) -> float:
        """Per mass: the body force, and the fall of the given pressures along the domain."""
        pressures, area = [], 0.0
        for condition, chosen in self.conditions:
            if "open" in condition.kinds:
                given = getattr(condition, "pressure", None) or getattr(condition, "distal_pressure", 0)
                centre = self.faces.patches[chosen].centre.mean(axis=0)
                formula = Formulas([sp.S(given)])
                pressures.append([np.nan_to_num(formula(centre[None], time)[0, 0]) for time in self.times])
                area += self.faces.areas[chosen].sum()
        fall = np.ptp(pressures, axis=0).max() if pressures else 0.0
        return float(fall * area / (2 * self.volume)) + self._largest(self.problem.body_force, self.times)

    def _developed_speed(self, stress: float, diameter: float) -> float:
        """In a pipe or slit with this stress on its wall, by the integral of Rabinowitsch and Mooney."""
        rates = np.logspace(-12, 12, 961)
        stresses = np.maximum.accumulate(np.nan_to_num(np.log(rates * self.viscosity(self.problem, rates))))
        shares = (np.arange(400) + 0.5) / 400
        shear_rates = np.exp(np.interp(np.log(shares * stress), stresses, np.log(rates)))
        return float(diameter / 2 * np.mean(shares ** (1 if self.is_plane else 2) * shear_rates))

    def _period(self) -> float | None:
        """The longest that a boundary gives, or else that of the sines and cosines in the data."""
        problem = self.problem
        given = [period for each in problem.boundaries if (period := getattr(each, "period", None))]
        if given or problem.time.steady:
            return None if problem.time.steady else max(given)
        data = [*(problem.body_force or ())]
        for each in problem.boundaries:
            data += getattr(each, "velocity", None) or ()
            data += [getattr(each, "flow_rate", None), getattr(each, "pressure", None)]
            data.append(getattr(getattr(each, "rotation", None), "rate", None))
        varying = [each for each in data if isinstance(each, sp.Expr) and each.has(TIME)]
        slopes = {wave.args[0].diff(TIME) for each in varying for wave in each.atoms(sp.sin, sp.cos)}
        if not (frequencies := [abs(float(slope)) for slope in slopes if slope.is_number and slope != 0]):
            return None
        period, formulas = math.tau / min(frequencies), Formulas(varying)
        late = (problem.time.end or 0.0) + 100 * period  # past any ramp
        for candidate in (period / 2, period):  # a squared sine has half the period
            values = np.array(
                [
                    [
                        formulas(problem.sample_points, late + (part + turn) * candidate)
                        for part in (0.1, 0.35, 0.6, 0.85)
                    ]
                    for turn in (0, 1)
                ]
            )
            if np.abs(values[0] - values[1]).max() < 1e-3 * np.ptp(values[0], axis=0).max():
                return candidate
        return None


def _in_time(expression: sp.Expr, times: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.real(as_numpy([TIME], [expression])(times)[0]) * np.ones(len(times)))


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.zeros_like(points[..., :1])], axis=-1)[..., :3]
