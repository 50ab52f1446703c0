"""A frame's fields at any points, by the million.

A frame has no connectivity, and its cells may be far longer than high, so the nearest centre can be many
cells off. Neighbours are therefore matched by their faces, and each point walks from cell to cell.
"""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from rheodg.codegen.cells.cell import Cell, lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex, barycentric
from rheodg.runtime.mesh.geometry import cofactors

ROUND_OFF = 1e-9  # in a cell's own coordinates
NEWTON_STEPS = 8  # in one cell
REACH = 5.0  # beyond a cell, in its own coordinates: further out, a curved one's polynomials go astray
NEAREST_CENTRES = 3  # from which a point sets out again, if its walk ended at the boundary
ENTRIES_AT_ONCE = 2**20  # of the coefficients, so that they stay in the cache


class Polynomials:
    """In each cell, by powers of its own coordinates: far cheaper to evaluate than Lagrange's."""

    def __init__(self, cell: Cell, degree: int, values: np.ndarray, nodes: np.ndarray) -> None:
        """The nearest to values [cell, component, node] at nodes [node, axis]."""
        powers = np.array(list(product(range(degree + 1), repeat=cell.dim)))
        self._powers = powers[powers.sum(axis=1) <= degree] if isinstance(cell, Simplex) else powers
        self._centre = cell.scattered(cell.centre)
        self._coefficients = values @ np.linalg.pinv(self._basis(nodes))

    def __call__(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """[point, component], each point [point, axis] in its own cell."""
        values = np.empty((len(cells), self._coefficients.shape[1], 1))
        length = max(1, ENTRIES_AT_ONCE // self._coefficients[0].size)
        for run in (slice(start, start + length) for start in range(0, len(cells), length)):
            basis = np.ascontiguousarray(self._basis(reference[run]).T)
            np.matmul(self._coefficients[cells[run]], basis[:, :, None], out=values[run])
        return values[:, :, 0]

    def _basis(self, reference: np.ndarray) -> np.ndarray:
        """[function, point]"""
        along = np.ones((self._powers.max() + 1, *reference.T.shape))
        along[1:] = 2 * (reference - self._centre).T
        for power in range(2, len(along)):
            along[power] *= along[power - 1]
        basis = along[self._powers[:, 0], 0]
        for axis in range(1, reference.shape[1]):
            basis *= along[self._powers[:, axis], axis]
        return basis


class Transfer:
    def __init__(self, cell: Cell, points: np.ndarray, values: np.ndarray) -> None:
        """Both are [cell, component, lattice point...]."""
        self.cell, degree = cell, lattice_degree(cell, points.shape[2])
        nodes, points = cell.scattered(cell.lattice(degree)), points.reshape(*points.shape[:2], -1)
        self._values = Polynomials(cell, degree, values.reshape(*values.shape[:2], -1), nodes)

        self._centres = points.mean(axis=2)
        offsets = points - self._centres[:, :, None]
        self._shapes = _shapes(cell, degree, offsets)
        linear = np.column_stack([np.ones(len(nodes)), nodes])
        self._is_affine = _agree(offsets @ (linear @ np.linalg.pinv(linear)), offsets)
        self._neighbours = _neighbours(points[:, :, cell.face_nodes(degree)].mean(axis=3))
        self._by_centre = KDTree(self._centres)
        self._rim, faces = np.nonzero(self._neighbours < 0)
        on_faces = nodes[cell.face_nodes(degree)[faces]]
        self._rim_nodes = 0.7 * on_faces + 0.3 * on_faces.mean(axis=1, keepdims=True)  # each on one face only
        owners = np.repeat(self._rim, on_faces.shape[1])
        on_rim = self._shapes(owners, self._rim_nodes.reshape(-1, cell.dim))[:, : cell.dim]
        self._by_rim = KDTree(on_rim + self._centres[owners])

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [group, component, point] at points [group, coordinate, point], and which were outside.

        The points of a group lie near each other, and set out from the cell that holds their middle.
        """
        groups, dim, count = points.shape
        middles, points = points.mean(axis=2), points.swapaxes(1, 2).reshape(-1, dim)
        hosts = self._walk(middles, self._by_centre.query(middles)[1])[0]
        cells, reference = self._walk(points, np.repeat(hosts, count), patience=1)
        for rank in range(1, 1 + min(NEAREST_CENTRES, len(self._centres))):
            lost = np.isnan(reference[:, 0])
            starts = self._by_centre.query(points[lost], [rank])[1][:, 0]
            cells[lost], reference[lost] = self._walk(points[lost], starts)
        lost = np.isnan(reference[:, 0])
        cells[lost], reference[lost] = self._onto_rim(points[lost])
        return self._values(cells, reference).reshape(groups, count, -1).swapaxes(1, 2), lost

    def _walk(
        self, points: np.ndarray, cells: np.ndarray, patience: int = NEWTON_STEPS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cell in which each point ends, and its coordinates there: NaN if it has not found its own.

        A point goes through a face if Newton's method settles beyond it, or is there after `patience` steps.
        """
        cell, centre = self.cell, self.cell.scattered(self.cell.centre)
        ends, found, reference = (
            cells.copy(),
            np.full(points.shape, np.nan),
            np.tile(centre, (len(points), 1)),
        )
        walking, (tries, moves), marks = np.arange(len(points)), np.zeros((2, len(points)), int), cells
        while len(walking):
            gap, tangents = self._gap(points[walking], cells, reference)
            scaled, determinant = cofactors(tangents)
            step = np.einsum("paj,pj->pa", scaled, gap) / np.where(determinant, determinant, np.inf)[:, None]
            reference, tries = np.clip(reference + step, -REACH, 1 + REACH), tries + 1
            rests = self._is_affine | (np.einsum("pa,pa->p", step, step) < ROUND_OFF**2)
            beyond = _beyond_faces(cell, reference)
            is_home = rests & (determinant != 0) & (beyond.max(axis=1) <= ROUND_OFF)
            ends[walking], found[walking[is_home]] = cells, reference[is_home]
            state = walking, cells, reference, tries, moves, marks, beyond, rests | (tries == NEWTON_STEPS)
            walking, cells, reference, tries, moves, marks, beyond, rests = (a[~is_home] for a in state)

            beyond[self._neighbours[cells] < 0] = 0
            leaves = (beyond.max(axis=1) > ROUND_OFF) & (rests | (tries >= patience))
            cells = np.where(leaves, self._neighbours[cells, beyond.argmax(axis=1)], cells)
            reference[leaves], tries[leaves], moves = centre, 0, moves + leaves
            goes_on = np.where(leaves, cells != marks, ~rests)
            marks = np.where(moves & (moves - 1), marks, cells)  # Brent's way to notice a circle
            walking, cells, reference, tries, moves, marks = (
                a[goes_on] for a in (walking, cells, reference, tries, moves, marks)
            )
        return ends, found

    def _onto_rim(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the boundary's nearest node, each point slides along that node's face."""
        rim, nodes = np.divmod(self._by_rim.query(points)[1], self._rim_nodes.shape[1])
        cells, reference, face = self._rim[rim], self._rim_nodes[rim, nodes], self._rim_nodes[rim]
        axes = np.linalg.svd(face - face[:, :1], full_matrices=False)[2][:, :-1]
        gap, tangents = self._gap(points, cells, reference)
        moved = self.cell.clip(reference + (gap[:, None] @ np.linalg.pinv(axes @ tangents) @ axes)[:, 0])
        is_nearer = (self._gap(points, cells, moved)[0] ** 2).sum(axis=1) < (gap**2).sum(axis=1)
        reference[is_nearer] = moved[is_nearer]
        return cells, reference

    def _gap(
        self, points: np.ndarray, cells: np.ndarray, reference: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From places in cells to the points, and the tangents [point, axis, coordinate] there."""
        jet = self._shapes(cells, reference).reshape(-1, 1 + self.cell.dim, self.cell.dim)
        return points - self._centres[cells] - jet[:, 0], jet[:, 1:]


def _beyond_faces(cell: Cell, reference: np.ndarray) -> np.ndarray:
    """[point, face]: positive outside."""
    if isinstance(cell, Simplex):
        return -barycentric(reference)
    return np.stack([-reference, reference - 1], axis=2).reshape(-1, cell.faces)


def _shapes(cell: Cell, degree: int, offsets: np.ndarray) -> Polynomials:
    """The positions and then their derivative along each axis, at the lowest degree that holds them."""
    for lowest in range(1, degree + 1):
        nodes = cell.scattered(cell.lattice(lowest))
        fewer = offsets @ cell.basis_at(degree, nodes, "equispaced")[:, 0].T
        again = fewer @ cell.basis_at(lowest, cell.scattered(cell.lattice(degree)), "equispaced")[:, 0].T
        if _agree(again, offsets):
            break
    jet = np.einsum("cxf,ndf->cdxn", fewer, cell.basis_at(lowest, nodes, "equispaced"), optimize=True)
    return Polynomials(cell, lowest, jet.reshape(len(jet), -1, len(nodes)), nodes)


def _agree(fitted: np.ndarray, offsets: np.ndarray) -> bool:
    errors, sizes = (np.abs(each).max(axis=(1, 2)) for each in (fitted - offsets, offsets))
    return bool((errors <= ROUND_OFF / 10 * sizes).all())


def _neighbours(middles: np.ndarray) -> np.ndarray:
    """[cell, face] from the faces' middles [cell, coordinate, face]; -1 on the boundary."""
    cells, dim, faces = middles.shape
    flat = middles.swapaxes(1, 2).reshape(-1, dim)
    distances, nearest = KDTree(flat, balanced_tree=False).query(flat, 2)
    other = nearest.sum(axis=1) - np.arange(len(flat))  # the face itself is one of the two
    is_shared = distances[:, 1] <= 1e-12 * np.abs(flat).max()
    return np.where(is_shared, other // faces, -1).reshape(cells, faces)
