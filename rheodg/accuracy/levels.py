"""The runs of one case, each finer than the one before in space or in time, and their errors."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from rheodg.accuracy.estimate import remaining_error

Direction = Literal["space", "time"]
SAFETY = {"space": 1.25, "time": 0.5}  # the error in time falls more evenly, and faster
LEAST_GAIN = 1.01
STALE = 3  # for an error in time that was measured at a lower degree, or on a coarser mesh


@dataclass(frozen=True)
class Level:
    degree: int
    refine: int
    halvings: int  # of the case's step; below zero, it is longer
    dofs: int = field(default=0, compare=False)  # these once it has run
    steps: int = field(default=0, compare=False)
    unseen: float = field(default=0.0, compare=False)  # a relative error that no change need show
    values: dict[str, float] = field(default_factory=dict, compare=False)


def moves(levels: list[Level], direction: Direction) -> list[tuple[Level, Level]]:
    return [(a, b) for a, b in pairwise(levels) if (a.halvings != b.halvings) == (direction == "time")]


def _gain(before: Level, after: Level) -> float:
    """In resolution. At a singularity, twice the degree does as much as cells of a quarter the size."""
    if after.halvings != before.halvings:  # less than 2, if something else had shortened the steps already
        return max(after.steps / before.steps, LEAST_GAIN)
    return after.degree / before.degree * 2 ** ((after.refine - before.refine) / 2)


def errors_in(levels: list[Level], direction: Direction) -> np.ndarray:
    """[quantity] of the last level. Errors in space and time add up, so each is judged by its own moves."""
    paths, pairs = list(levels[-1].values), moves(levels, direction)
    changes = [[b.values[path] - a.values.get(path, np.inf) for path in paths] for a, b in pairs]
    resolutions = np.cumprod([1.0, *(_gain(*pair) for pair in pairs)])
    with np.errstate(invalid="ignore"):  # a boundary may have had no face on a coarser mesh
        from_last = -np.cumsum([[0.0] * len(paths), *changes[::-1]], axis=0)[::-1]
        errors = SAFETY[direction] * np.nan_to_num(
            remaining_error(resolutions, from_last), nan=np.inf, posinf=np.inf
        )
    return STALE * errors if direction == "time" and pairs and pairs[-1][1] != levels[-1] else errors
