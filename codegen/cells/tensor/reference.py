"""Lines, quadrilaterals and hexahedra. `Points` are one-dimensional, and stand for their tensor grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rheodg.codegen.cells.cell import Points
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.lowering.options import Geometry


def along_axes(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Applies one matrix [new, old] to each of the last axes."""
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        if after:
            values = matrix @ values.reshape(int(np.prod(before)), matrix.shape[1], int(np.prod(after)))
        else:
            values = values.reshape(-1, matrix.shape[1]) @ matrix.T
        values = values.reshape(*before, len(matrix), *after)
    return values


@dataclass(frozen=True)
class Cube:
    """[0, 1]^dim, with products of Lagrange polynomials. Face 2 a + s lies at coordinate a = s."""

    dim: int
    geometry: ClassVar[Geometry] = "curved"
    is_collocated: ClassVar[bool] = True

    @property
    def axes(self) -> int:
        return self.dim

    @property
    def faces(self) -> int:
        return 2 * self.dim

    @property
    def face(self) -> "Cube":
        return Cube(self.dim - 1)

    @property
    def centre(self) -> Points:
        return np.array([0.5])

    def shape(self, degree: int) -> tuple[int, ...]:
        return (degree + 1,) * self.dim

    def rule(self, count: int) -> tuple[Points, np.ndarray]:
        return tables.gauss(count)[0], tables.gauss_weights(count, self.dim)

    def rule_name(self, count: int) -> str:
        return f"{count} Gauss points per direction"

    def lattice(self, degree: int) -> Points:
        return tables.nodes("equispaced", degree + 1)

    def nodes(self, degree: int, kind: str = "gauss") -> Points:
        return tables.nodes(kind, degree + 1)

    def interpolate(self, values: np.ndarray, degree: int) -> np.ndarray:
        return values

    def evaluate(
        self, values: np.ndarray, degree: int, points: Points, along: int | None = None, nodes: str = "gauss"
    ) -> np.ndarray:
        basis = tables.nodes(nodes, degree + 1)
        tabulate = (tables.slopes if axis == along else tables.values for axis in range(self.dim))
        return along_axes(values, [table(basis, points) for table in tabulate])

    def project(self, values: np.ndarray, degree: int) -> np.ndarray:
        return values

    def basis_at(self, degree: int, reference: np.ndarray, nodes: str = "gauss") -> np.ndarray:
        count, basis = len(reference), tables.nodes(nodes, degree + 1)
        products = np.ones((count, 1 + self.dim, 1))
        for axis, x in enumerate(reference.T):
            factors = np.repeat(tables.values(basis, x)[:, None], 1 + self.dim, axis=1)
            factors[:, 1 + axis] = tables.slopes(basis, x)
            products = (products[..., None] * factors[:, :, None]).reshape(
                count, 1 + self.dim, len(basis) ** (axis + 1)
            )
        return products

    def scattered(self, points: Points) -> np.ndarray:
        return np.stack(np.meshgrid(*[points] * self.dim, indexing="ij"), axis=-1).reshape(-1, self.dim)

    def clip(self, reference: np.ndarray) -> np.ndarray:
        return np.clip(reference, 0, 1)

    def face_nodes(self, degree: int) -> np.ndarray:
        places = np.arange((degree + 1) ** self.dim).reshape(self.shape(degree))
        return np.array([places.take(-side, axis).ravel() for axis in range(self.dim) for side in (0, 1)])
