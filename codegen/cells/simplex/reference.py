"""Lines, triangles and tetrahedra, with Bernstein's polynomials. `Points` are [point, axis].

In that basis a trace is a subset of the coefficients, and a derivative along an edge is their difference.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb, factorial
from typing import ClassVar

import numpy as np

from rheodg.codegen.cells.cell import Points
from rheodg.codegen.lowering.options import Geometry

HIGHEST_SHORT_RULE = 15  # the degree up to which Xiao and Gimbutas give rules in three dimensions


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """[function, vertex]: the powers of the barycentric coordinates, and `degree` times a lattice point's.

    The last face's come first, in that face's own order, and then the layer next to it.
    """
    rows = [row[::-1] for row in product(range(degree + 1), repeat=dim) if sum(row) <= degree]
    return np.array([(degree - sum(row), *row) for row in rows], int).reshape(-1, dim + 1)


def place_of(powers: np.ndarray) -> np.ndarray:
    """The inverse of `exponents`, for powers [..., vertex] of one degree."""
    dim, degree = powers.shape[-1] - 1, int(powers.sum(axis=-1).max(initial=0))
    digits = (degree + 1) ** np.arange(dim + 1)
    return np.searchsorted(exponents(dim, degree) @ digits, powers @ digits)


@cache
def _rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    if degree < 2:
        return np.full((1, dim), 1 / (dim + 1)), np.array([1 / factorial(dim)])
    import modepy  # slow to import, and most meshes have no simplices

    if dim > 1 and degree <= HIGHEST_SHORT_RULE:
        rule = modepy.XiaoGimbutasSimplexQuadrature(degree, dim)
        return (rule.nodes.T + 1) / 2, rule.weights / 2**dim
    # Cones over the rule of a face
    line = modepy.JacobiGaussQuadrature(dim - 1, 0, degree // 2, force_dim_axis=True)
    base, weights = _rule(dim - 1, degree) if dim > 1 else (np.zeros((1, 0)), np.ones(1))
    points = [(*(1 - height) * point, height) for height in (line.nodes[0] + 1) / 2 for point in base]
    return np.array(points), np.outer(line.weights / 2**dim, weights).ravel()


@dataclass(frozen=True)
class Simplex:
    """Vertex 0 is the origin, and vertex a + 1 lies at 1 on axis a.

    Face f lies opposite vertex f. Its own vertices are the others, in ascending order.
    """

    dim: int
    geometry: ClassVar[Geometry] = "simplex"
    is_collocated: ClassVar[bool] = False

    @property
    def axes(self) -> int:
        return 1

    @property
    def faces(self) -> int:
        return self.dim + 1

    @property
    def face(self) -> "Simplex":
        return Simplex(self.dim - 1)

    @property
    def centre(self) -> Points:
        return self.rule(1)[0]

    @property
    def frames(self) -> np.ndarray:
        """[face, vertex]: the face's own vertices, and then the one opposite it."""
        return np.array([[*(v for v in range(self.faces) if v != face), face] for face in range(self.faces)])

    def shape(self, degree: int) -> tuple[int]:
        return (comb(degree + self.dim, self.dim),)

    def rule(self, count: int) -> tuple[Points, np.ndarray]:
        return _rule(self.dim, 2 * count - 2)

    def rule_name(self, count: int) -> str:
        return f"a quadrature rule of degree {2 * count - 2}"

    def lattice(self, degree: int) -> Points:
        return exponents(self.dim, degree)[:, 1:] / degree if degree else self.centre

    def nodes(self, degree: int, kind: str = "gauss") -> Points:
        return self.lattice(degree)

    def interpolate(self, values: np.ndarray, degree: int) -> np.ndarray:
        return values @ np.linalg.inv(self.bernstein(degree, self.lattice(degree))).T

    def evaluate(
        self, values: np.ndarray, degree: int, points: Points, along: int | None = None, nodes: str = "gauss"
    ) -> np.ndarray:
        return _times(values, self.basis_at(degree, points, nodes)[:, 0 if along is None else 1 + along])

    def project(self, values: np.ndarray, degree: int) -> np.ndarray:
        points, weights = self.rule(degree + 1)
        return _times(values, self.duals(degree, points).T * weights)

    def basis_at(self, degree: int, reference: np.ndarray, nodes: str = "gauss") -> np.ndarray:
        """With `nodes` = "equispaced", of the Lagrange polynomials on the lattice."""
        jet = np.zeros((len(reference), 1 + self.dim, *self.shape(degree)))
        jet[:, 0] = self.bernstein(degree, reference)
        if degree:
            lower, raised = degree * self.bernstein(degree - 1, reference), self.raised(degree)
            for axis in range(self.dim):
                jet[:, 1 + axis, raised[:, 1 + axis]] += lower
                jet[:, 1 + axis, raised[:, 0]] -= lower
        is_lagrange = nodes == "equispaced"
        return jet @ np.linalg.inv(self.bernstein(degree, self.lattice(degree))) if is_lagrange else jet

    def scattered(self, points: Points) -> np.ndarray:
        return points

    def clip(self, reference: np.ndarray) -> np.ndarray:
        weights = np.maximum(barycentric(reference), 0)
        return weights[:, 1:] / weights.sum(axis=1, keepdims=True)

    def face_nodes(self, degree: int) -> np.ndarray:
        return self.turned(degree)[:, : self.face.shape(degree)[0]]

    def bernstein(self, degree: int, points: Points) -> np.ndarray:
        """[point, function]"""
        powers = exponents(self.dim, degree)
        ways = [factorial(degree) / np.prod([factorial(power) for power in row]) for row in powers]
        return ways * (barycentric(points)[:, None] ** powers).prod(axis=2)

    def duals(self, degree: int, points: Points) -> np.ndarray:
        """[point, function] of the polynomials whose integrals against Bernstein's are 1 or 0."""
        own, weights = self.rule(degree + 1)
        basis = self.bernstein(degree, own)
        return np.linalg.solve(basis.T * weights @ basis, self.bernstein(degree, points).T).T

    def raised(self, degree: int) -> np.ndarray:
        """[function of degree - 1, vertex]: the function that has one more power of that vertex."""
        return place_of(exponents(self.dim, degree - 1)[:, None] + np.eye(self.faces, dtype=int))

    def turned(self, degree: int) -> np.ndarray:
        """[face, function]: the functions in the order that they have in each face's frame."""
        return place_of(exponents(self.dim, degree)[:, np.argsort(self.frames)].swapaxes(0, 1))

    def face_axes(self, face: int) -> np.ndarray:
        """[axis, the cell's axis]: the face's own, then the edge from the opposite vertex to its first."""
        first, *others, opposite = self.lattice(1)[self.frames[face]]
        return np.array([*(vertex - first for vertex in others), first - opposite])

    def on_face(self, face: int, points: Points) -> Points:
        """Where points of a face lie in the cell."""
        return barycentric(points) @ self.lattice(1)[self.frames[face, :-1]]


def barycentric(points: Points) -> np.ndarray:
    """[point, vertex]"""
    return np.column_stack([1 - points.sum(axis=1), points])


def _times(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    return (values.reshape(-1, table.shape[1]) @ table.T).reshape(*values.shape[:-1], len(table))
