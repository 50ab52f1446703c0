"""What the compiler and the runtime ask of a reference cell.

Values in a cell fill the last `axes` axes of an array. `Points` are whatever the cell's own `rule`, `lattice`
and `centre` return.
"""

from itertools import count
from typing import Protocol

import numpy as np

from rheodg.codegen.lowering.options import Geometry

Points = np.ndarray


class Cell(Protocol):
    @property
    def geometry(self) -> Geometry:
        """For the kernels that read none."""

    @property
    def is_collocated(self) -> bool:
        """Whether a polynomial's coefficients are its values at the points of its rule."""

    @property
    def dim(self) -> int: ...

    @property
    def axes(self) -> int: ...

    @property
    def faces(self) -> int: ...

    @property
    def face(self) -> "Cell": ...

    @property
    def centre(self) -> Points: ...

    def shape(self, degree: int) -> tuple[int, ...]:
        """Of a polynomial's coefficients."""

    def rule(self, count: int) -> tuple[Points, np.ndarray]:
        """Points and weights that integrate products of two polynomials of degree `count` - 1."""

    def rule_name(self, count: int) -> str: ...

    def lattice(self, degree: int) -> Points:
        """Equispaced points that fix a polynomial."""

    def nodes(self, degree: int, kind: str = "gauss") -> Points:
        """Those that `interpolate` takes values at."""

    def interpolate(self, values: np.ndarray, degree: int) -> np.ndarray:
        """The polynomials that have these values at the nodes."""

    def evaluate(
        self, values: np.ndarray, degree: int, points: Points, along: int | None = None, nodes: str = "gauss"
    ) -> np.ndarray:
        """Polynomials at some points, or their derivatives along a reference axis."""

    def project(self, values: np.ndarray, degree: int) -> np.ndarray:
        """The polynomials nearest to values at the points of `rule(degree + 1)`."""

    def basis_at(self, degree: int, reference: np.ndarray, nodes: str = "gauss") -> np.ndarray:
        """[point, value and then each reference derivative, function] at points [point, axis]."""

    def scattered(self, points: Points) -> np.ndarray:
        """As [point, axis]."""

    def clip(self, reference: np.ndarray) -> np.ndarray:
        """Moves points [point, axis] that lie outside the cell onto it."""

    def face_nodes(self, degree: int) -> np.ndarray:
        """[face, node]: the flat places of a continuous function's coefficients on each face."""


def lattice_degree(cell: Cell, length: int) -> int:
    """Of the lattice whose first axis has this length."""
    return next(degree for degree in count(1) if cell.shape(degree)[0] >= length)
