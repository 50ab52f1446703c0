"""The two ways a run ends badly. Each message names the cause and the mend."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


class InputError(ValueError):
    """The case, mesh or command line is wrong (exit status 2)."""


class RunError(RuntimeError):
    """The run itself failed (exit status 1)."""


class Diverged(RunError):
    """A solve failed or the time step collapsed. All ranks raise it together."""


def shown_point(point: Iterable[float], digits: int = 4) -> str:
    return f"({', '.join(f'{x:.{digits}g}' for x in point)})"


def position(points: "np.ndarray") -> str:
    """The centre of some points [..., coordinate]."""
    return shown_point(points.reshape(-1, points.shape[-1]).mean(axis=0), 6)
