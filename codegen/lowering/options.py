"""What a kernel is specialized to, besides its form."""

from dataclasses import dataclass
from typing import Literal

# Boxes along the axes; other quadrilaterals or hexahedra; straight triangles or tetrahedra; curved ones
Geometry = Literal["cartesian", "curved", "simplex", "curved-simplex"]


@dataclass(frozen=True)
class Options:
    geometry: Geometry = "curved"
    precision: Literal["double", "float"] = "double"
    lanes: int = 8  # cells in a batch
    target: Literal["c", "opencl"] = "c"

    @property
    def is_simplex(self) -> bool:
        return self.geometry.endswith("simplex")
