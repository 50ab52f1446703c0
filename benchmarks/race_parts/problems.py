"""The three problems. The case files beside this state them for all entrants."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from scipy.interpolate import CubicSpline

from race_parts import domains
from race_parts.blocks import Block, Mesh, meshed

# What every entrant records, under rheodg's names: "time", and a column for each monitored value.
History = dict[str, np.ndarray]


@dataclass
class Problem:
    name: str
    title: str
    blocks: Callable[..., list[Block]]
    inflow: str  # the inlet's speed at a unit flow rate, in y and z
    answers: Callable[[History], dict[str, float]]
    references: dict[str, float]
    curved: bool = True

    @property
    def case(self) -> dict[str, Any]:
        return tomllib.loads(Path(__file__).with_name(f"{self.name}.toml").read_text())

    def mesh(self, sizes: tuple[float, ...], degree: int) -> Mesh:
        return meshed(self.blocks(*sizes), degree if self.curved else 1)

    @property
    def end(self) -> float:
        return self.case["time"].get("end", 1)

    def flow_rate(self, times: np.ndarray) -> np.ndarray:
        inlet = self.case["boundary"]["inlet"]
        if "flow_rate" in inlet:
            return self._function(inlet["flow_rate"])(times, 0, 0)
        speed = self._function(inlet["velocity"][0])
        return np.broadcast_to(speed(times, 1e-3, 0) / self.profile(1e-3, 0), times.shape)

    def rotation(self, times: np.ndarray) -> np.ndarray:
        return self._function(self.case["boundary"]["cylinder"]["rotation"]["rate"])(times, 0, 0)

    def profile(self, y: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
        return self._function(self.inflow)(0, y, z)

    def _function(self, text: str) -> Callable[..., np.ndarray]:
        return sympy.lambdify(sympy.symbols("t y z"), sympy.sympify(text, self.case["constants"]))

    def error(self, answers: dict[str, float]) -> float:
        """The largest relative error, so that one lucky answer does not count."""
        return float(np.max([abs(answers[name] / value - 1) for name, value in self.references.items()]))


def largest(history: History, column: str, last: float) -> float:
    """In the last seconds of a run, between the steps too."""
    end = history["time"][-1]
    return float(CubicSpline(history["time"], history[column])(np.linspace(end - last, end, 10001)).max())


def mean(history: History, column: str, last: float) -> float:
    end = history["time"][-1]
    return float(CubicSpline(history["time"], history[column]).integrate(end - last, end) / last)


def wall_shear(history: History) -> dict[str, float]:
    beat = PROBLEMS["vessel"].case["constants"]["beat"]
    return {
        "mean in the narrowing": mean(history, "wall_shear.narrowing.mean", beat),
        "peak in the narrowing": largest(history, "wall_shear.narrowing.mean", beat),
        "mean behind it": mean(history, "wall_shear.behind.mean", beat),
    }


def drag_and_lift(history: History) -> dict[str, float]:
    period = 0.34  # a little over one
    return {
        name: 20 * largest(history, f"forces.cylinder.{i}", period) for i, name in enumerate(["drag", "lift"])
    }


def pressure_drop(history: History) -> dict[str, float]:
    return {"pressure drop": float(history["pressures.inlet"][-1])}


# docs/race.md says where the references come from, and how certain they are.
PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem(
            "vessel",
            "Blood in a narrowed bend: wall shear",
            domains.vessel,
            f"{4 / np.pi / domains.RADIUS**2} * (1 - (y*y + z*z) / {domains.RADIUS**2})",
            wall_shear,
            {"mean in the narrowing": 3.0549, "peak in the narrowing": 5.5985, "mean behind it": 1.7865},
        ),
        Problem(
            "shedding",
            "Vortex shedding 2D-2: drag and lift",
            domains.shedding,
            f"{6 / 0.41**3} * y * (0.41 - y)",
            drag_and_lift,
            {"drag": 3.2274, "lift": 0.9866},
        ),
        Problem(
            "melt",
            "Melt in a contraction: pressure drop",
            domains.melt,
            f"{9 / 4 / domains.BARREL**6} * ({domains.BARREL**2} - y*y) * ({domains.BARREL**2} - z*z)",
            pressure_drop,
            {"pressure drop": 1.35846e6},
            curved=False,
        ),
    ]
}
