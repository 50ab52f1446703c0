"""All that one of several ranks keeps of the unrefined mesh: its own cells, and those across their faces."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.survey import Survey

if TYPE_CHECKING:
    from rheodg.runtime.mesh.rotations import Move


@dataclass(frozen=True, kw_only=True)
class Part(CoarseMesh):
    """Its arrays have a row for each cell that it holds. Cells keep their numbers in the whole mesh."""

    numbers: np.ndarray  # [row] ascending
    owners: np.ndarray  # [row] ranks
    is_near_curved: np.ndarray | None  # [row] of simplices
    rank_of_ranks: tuple[int, int]  # whose it is, and among how many
    # Of the whole mesh:
    total: int
    digest: str
    survey: Survey

    @property
    def cells(self) -> int:
        return self.total

    @property
    def near_curved(self) -> np.ndarray:
        assert self.is_near_curved is not None
        return self.is_near_curved

    def rows(self, cells: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.numbers[:-1], cells)
        if (self.numbers[rows] != cells).any():
            raise LookupError("this rank holds only its own cells and their neighbours")
        return rows


def survey_of(mesh: CoarseMesh, move: Move | None) -> Survey:
    """A part has been told by the rank that dealt it, with the case's own `move`."""
    return mesh.survey if isinstance(mesh, Part) else Survey(mesh, move)
