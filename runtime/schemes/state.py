"""What a scheme hands to the output, free of the partition, the SIMD width and the back end."""

from dataclasses import dataclass

import numpy as np

from rheodg.codegen.cells.simplex import Simplex


@dataclass(frozen=True)
class State:
    """All that a restart needs, for this rank's cells."""

    cell_ids: np.ndarray  # [cell] numbers in the whole refined mesh, 0 to cells - 1, in no order
    fields: dict[str, np.ndarray]  # name: [cell, ...]
    scalars: dict[str, np.ndarray]  # small arrays that are the same on all ranks


@dataclass(frozen=True)
class Snapshot:
    """Fields on this rank's cells or boundary faces, at equispaced reference points, in the user's units."""

    time: float
    points: np.ndarray  # [cell, coordinate, i(, j(, k))]
    fields: dict[str, np.ndarray]  # name: [cell, component, i(, j(, k))]
    simplex: Simplex | None = None  # if the cells are such: they have one axis of points, on its lattice
