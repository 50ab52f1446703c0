"""What a kernel is specialized to, besides its form."""

from dataclasses import dataclass
from typing import Literal

# Boxes along the axes; other quadrilaterals or hexahedra; straight triangles or tetrahedra; curved ones
Geometry = Literal["cartesian", "curved", "simplex", "curved-simplex"]
Schedule = Literal["cells", "groups"]  # in OpenCL: a work-item for each cell, or a work-group for some
LOCAL_BYTES = 63 * 1024  # of the 64 kB of AMD's and Intel's GPUs; a driver may keep a little for itself
NODES_IN_GROUP = 256


@dataclass(frozen=True)
class Options:
    geometry: Geometry = "curved"
    precision: Literal["double", "float"] = "double"
    lanes: int = 8  # cells in a batch
    target: Literal["c", "opencl"] = "c"

    @property
    def is_simplex(self) -> bool:
        return self.geometry.endswith("simplex")


@dataclass(frozen=True)
class GroupOptions(Options):
    """For OpenCL's second schedule, in which a work-group shares the work on some cells."""

    target: Literal["c", "opencl"] = "opencl"
    local_bytes: int = LOCAL_BYTES  # that a work-group may use

    @classmethod
    def like(cls, options: Options, nodes: int, local_bytes: int = LOCAL_BYTES) -> "GroupOptions":
        """For cells with this many nodes."""
        lanes = group_lanes(nodes, options.precision)
        return cls(options.geometry, options.precision, lanes, local_bytes=local_bytes)


def group_lanes(nodes: int, precision: str) -> int:
    """Batches of large cells are short, so that a group can hold a whole one, and reads no entry in vain."""
    lanes = next(lanes for lanes in (8, 4, 2, 1) if lanes * nodes <= NODES_IN_GROUP or lanes == 1)
    return lanes * (2 if precision == "float" else 1)
