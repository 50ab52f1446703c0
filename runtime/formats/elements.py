"""What a mesh file holds, in one form for all formats.

Each shape is a product of unit simplices: a prism is a triangle times a line, a hexahedron three lines.
Only the pyramid is not: it is the unit square, shrinking towards an apex above the origin.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from rheodg.runtime.errors import InputError

FACTORS = {"line": (1,), "triangle": (2,), "quad": (1, 1), "tet": (3,), "prism": (2, 1), "hex": (1, 1, 1)}
# Reference coordinates, one digit each, in the order that all formats share.
VERTICES = {
    "line": "0 1",
    "triangle": "00 10 01",
    "quad": "00 10 11 01",
    "tet": "000 100 010 001",
    "pyramid": "000 100 110 010 001",
    "prism": "000 100 010 001 101 011",
    "hex": "000 100 110 010 001 101 111 011",
}
# Anticlockwise from outside, and in the order of Exodus.
FACES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tet": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "prism": "0143 1254 0352 021 345",
    "hex": "0154 1265 2376 0473 0321 4567",
}
# The further nodes of quadratic elements, each the mean of some vertices, in the order of VTK.
MIDPOINTS = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tet": "01 12 20 03 13 23",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hex": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
NODE_COUNTS = {
    "line": (2, 3),
    "triangle": (3, 6),
    "quad": (4, 8, 9),
    "tet": (4, 10),
    "pyramid": (5, 13, 14),
    "prism": (6, 15, 18),
    "hex": (8, 20, 27),
}


def _legendre(degree: int, x: np.ndarray) -> np.ndarray:
    return np.polynomial.legendre.legval(x, [0] * degree + [1])


@dataclass(frozen=True)
class Elements:
    """Elements of one type."""

    shape: str
    reference: np.ndarray  # [node, axis] on the unit shape, the vertices first
    nodes: np.ndarray  # [element, node] index of the point
    numbers: np.ndarray  # [element] as the file numbers it

    @property
    def dim(self) -> int:
        return len(VERTICES[self.shape].split()[0])

    @property
    def degree(self) -> int:
        return round(1 / self.reference[self.reference > 1e-9].min())

    @property
    def vertices(self) -> np.ndarray:
        return self.nodes[:, : len(VERTICES[self.shape].split())]

    def linear(self) -> "Elements":
        return replace(self, reference=self.reference[: self.vertices.shape[1]], nodes=self.vertices)

    def mirrored(self) -> "Elements":
        """The same elements, for a format that lists the vertices with the other handedness."""
        swapped = self.reference[:, [1, 0, 2][: self.dim]]
        order = np.linalg.norm(self.reference[:, None] - swapped, axis=2).argmin(axis=1)
        return replace(self, nodes=self.nodes[:, order])

    def nodes_on(self, corners: list[int]) -> np.ndarray:
        """Which of the nodes lie on the face with these vertices."""
        others = np.delete(self.linear().interpolation(self.reference), corners, axis=1)
        return others.sum(axis=1) < 1e-9

    def interpolation(self, points: np.ndarray) -> np.ndarray:
        """The matrix [point, node] that gives the position of reference points from those of the nodes."""
        modes = self._pyramid_modes if self.shape == "pyramid" else self._modes
        weights = np.linalg.solve(modes(self.reference).T, modes(points).T).T
        return np.where(abs(weights - np.rint(weights)) < 1e-12, np.rint(weights), weights)

    def _modes(self, points: np.ndarray) -> np.ndarray:
        """One hierarchical mode for each node, so that elements with only edge nodes need no own case."""
        modes = np.ones((len(points), len(self.reference)))
        factors = zip(barycentric(self.shape, points), barycentric(self.shape, self.reference), strict=True)
        for weights, of_nodes in factors:
            for node, lattice in enumerate(np.rint(of_nodes * self.degree).astype(int)):
                first, *others = np.flatnonzero(lattice)
                modes[:, node] *= weights[:, first]
                for other in others:
                    along = weights[:, other] - weights[:, first]
                    modes[:, node] *= weights[:, other] * _legendre(lattice[other] - 1, along)
        return modes

    def _pyramid_modes(self, points: np.ndarray) -> np.ndarray:
        """The same for a pyramid. They are rational inside it, and polynomials on each face."""
        height, width = points[:, 2], 1 - points[:, 2]
        across = points[:, :2].T / np.maximum(width, 1e-14)
        modes = np.ones((len(points), len(self.reference)))
        for node, (*places, level) in enumerate(np.rint(self.reference * self.degree).astype(int)):
            if level == self.degree:
                modes[:, node] = height
                continue
            power = 1
            for place, x in zip(places, across, strict=True):
                if 0 < place < self.degree - level:
                    modes[:, node] *= x * (1 - x) * _legendre(place - 1, 2 * x - 1)
                    power = max(power, place + 1)
                else:
                    modes[:, node] *= x if place else 1 - x
            modes[:, node] *= width**power * (height * _legendre(level - 1, height - width) if level else 1)
        return modes


@dataclass(frozen=True)
class Contents:
    points: np.ndarray  # [point, 3]
    elements: list[Elements]  # those below the highest dimension are passed over
    named_faces: list[tuple[str, np.ndarray]]  # a name, which may recur, and [face, vertex] point indices
    periodic_points: list[np.ndarray] = field(default_factory=list)  # each [original or copy, point]
    notices: list[str] = field(default_factory=list)
    thin_walls: frozenset[str] = frozenset()  # names whose faces are boundaries even between two cells
    is_revolved: bool = False  # the file says that it is the section of a body of revolution


def digits(table: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in table.split()]


def barycentric(shape: str, points: np.ndarray) -> list[np.ndarray]:
    """The coordinates [point, vertex] in each simplex of the product."""
    parts = np.split(points, np.cumsum(FACTORS[shape])[:-1], axis=1)
    return [np.column_stack([1 - part.sum(axis=1), part]) for part in parts]


def reference_nodes(shape: str, count: int, midpoints: dict[str, str] = MIDPOINTS) -> np.ndarray:
    """The nodes of a linear, serendipity or quadratic element."""
    if count not in NODE_COUNTS[shape]:
        known = " or ".join(map(str, NODE_COUNTS[shape]))
        raise InputError(f"it has {shape} elements of {count} nodes. Save them with {known}, or as Gmsh MSH.")
    vertices = np.array(digits(VERTICES[shape]), dtype=float)
    return np.vstack([vertices, *(vertices[some].mean(axis=0) for some in digits(midpoints[shape]))])[:count]


def index_of(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each wanted node stands among the file's node numbers, which may have gaps and any order."""
    order = np.argsort(numbers)
    ascending = numbers[order]
    if len(twice := ascending[1:][np.diff(ascending) == 0]):
        raise InputError(f"it defines node {twice[0]} twice. Renumber the nodes and save it again.")
    if len(missing := wanted[~np.isin(wanted, numbers)]):
        raise InputError(f"it uses node {missing[0]} but does not define it. Save the whole mesh again.")
    return order[np.searchsorted(ascending, wanted)]


def number_rows(rows: np.ndarray) -> np.ndarray:
    """Numbers the rows from 0 without gaps. Rows with the same entries, in any order, get the same number."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers


def faces_of(
    block: Elements, numbers: np.ndarray, sides: np.ndarray, table: dict[str, str]
) -> list[np.ndarray]:
    """The vertices of faces given by element number and side, where `table` lists the sides from 1."""
    faces = [
        block.vertices[np.isin(block.numbers, numbers[sides == side])][:, corners]
        for side, corners in enumerate(digits(table[block.shape]), 1)
    ]
    return [some for some in faces if len(some)]
