"""What a flow hands to a checkpoint, free of the partition, the SIMD width and the back end."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class State:
    """All that a restart needs, for this rank's cells."""

    cell_ids: np.ndarray  # [cell] numbers in the whole refined mesh, 0 to cells - 1, in no order
    fields: dict[str, np.ndarray]  # name: [cell, ...]
    scalars: dict[str, np.ndarray]  # small arrays that are the same on all ranks
