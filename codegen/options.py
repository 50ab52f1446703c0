"""What a kernel is specialized to, besides its form."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Options:
    geometry: Literal["cartesian", "curved"] = "curved"  # cartesian: every cell is a box along the axes
    precision: Literal["double", "float"] = "double"
    lanes: int = 8  # cells in a batch
    target: Literal["c", "opencl"] = "c"
