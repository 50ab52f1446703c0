"""Backward differences on steps of any size, and the time levels that they combine."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros


def extrapolation(ages: np.ndarray) -> np.ndarray:
    """Lagrange's weights for values that are this old."""
    old = list(enumerate(ages.tolist()))
    return np.array([prod(b / (b - a) for j, b in old if j != i) for i, a in old], float)


@dataclass(frozen=True)
class Step:
    """du/dt ~ mass u - sum(old u_i), with the newest level first."""

    time: float  # at its end
    ages: np.ndarray

    @classmethod
    def steady(cls) -> "Step":
        """One without end, in which du/dt is zero."""
        return cls(0.0, np.array([np.inf]))

    @property
    def dt(self) -> float:
        return float(self.ages[0])

    @cached_property
    def mass(self) -> float:
        return float(np.sum(1 / self.ages))

    @cached_property
    def beta(self) -> np.ndarray:
        return extrapolation(self.ages)

    @property
    def old(self) -> np.ndarray:
        return self.beta / self.ages


class Levels:
    """The last few values of a vector. Number 0 is the newest."""

    def __init__(self, count: int, size: int) -> None:
        self._rows, self._newest = aligned_zeros((count, size)), 0

    def __getitem__(self, age: int) -> np.ndarray:
        return self._rows[(self._newest + age) % len(self._rows)]

    def push(self) -> np.ndarray:
        """Makes the oldest the newest, to be overwritten."""
        self._newest = (self._newest - 1) % len(self._rows)
        return self[0]

    def combine(self, weights: np.ndarray, result: np.ndarray) -> None:
        """Of as many leading entries as `result` has."""
        spread = np.zeros(len(self._rows))
        spread[(self._newest + np.arange(len(weights))) % len(spread)] = weights
        np.matmul(spread, self._rows[:, : len(result)], out=result)
