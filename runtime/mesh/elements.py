"""What a mesh file holds, in one form for all formats.

Each shape is a product of unit simplices: a prism is a triangle times a line, a hexahedron three lines.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import eval_legendre

from rheodg.runtime.errors import InputError

FACTORS = {"line": (1,), "triangle": (2,), "quad": (1, 1), "tet": (3,), "prism": (2, 1), "hex": (1, 1, 1)}
# Reference coordinates, one digit each, in the order that all formats share.
VERTICES = {
    "line": "0 1",
    "triangle": "00 10 01",
    "quad": "00 10 11 01",
    "tet": "000 100 010 001",
    "prism": "000 100 010 001 101 011",
    "hex": "000 100 110 010 001 101 111 011",
}
# The further nodes of quadratic elements, each the mean of some vertices, in the order of VTK.
MIDPOINTS = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tet": "01 12 20 03 13 23",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hex": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
NODE_COUNTS = {
    "line": (2, 3),
    "triangle": (3, 6),
    "quad": (4, 8, 9),
    "tet": (4, 10),
    "prism": (6, 15, 18),
    "hex": (8, 20, 27),
}
PYRAMIDS = (
    "it has pyramids, which do not split into hexahedra that fit their neighbours. Mesh with tetrahedra, "
    "prisms or hexahedra only; in Gmsh, leave the surfaces next to tetrahedra unrecombined."
)


@dataclass(frozen=True)
class Elements:
    """Elements of one type."""

    shape: str
    reference: np.ndarray  # [node, axis] on the unit shape, the vertices first
    nodes: np.ndarray  # [element, node] index of the point
    numbers: np.ndarray  # [element] as the file numbers it

    @property
    def dim(self) -> int:
        return sum(FACTORS[self.shape])

    @property
    def degree(self) -> int:
        return round(1 / self.reference[self.reference > 1e-9].min())

    @property
    def vertices(self) -> np.ndarray:
        return self.nodes[:, : len(VERTICES[self.shape].split())]

    def interpolation(self, points: np.ndarray) -> np.ndarray:
        """The matrix [point, node] that gives the position of reference points from those of the nodes."""
        return np.linalg.solve(self._modes(self.reference).T, self._modes(points).T).T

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
                    modes[:, node] *= weights[:, other] * eval_legendre(lattice[other] - 1, along)
        return modes


@dataclass(frozen=True)
class Contents:
    points: np.ndarray  # [point, 3]
    elements: list[Elements]  # those below the highest dimension are passed over
    named_faces: list[tuple[str, np.ndarray]]  # a name, which may recur, and [face, vertex] point indices
    periodic_points: list[np.ndarray] = field(default_factory=list)  # each [original or copy, point]
    notices: list[str] = field(default_factory=list)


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
