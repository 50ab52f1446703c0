"""Where an inlet meets walls that slip.

To developed flow, such a wall is a thin layer of fluid with the slip across it. So each edge on it joins the
section as one more face, whose gradient is the speed over that layer's thickness.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from rheodg.codegen.cells.cell import Cell
from rheodg.runtime.boundaries.condition import Patch
from rheodg.runtime.boundaries.section import Section


class Rim:
    """All ranks make it together. `section` is the one given, with the layers after its own faces."""

    def __init__(self, patch: Patch, section: Section) -> None:
        grid, degree = patch.grid, patch.rule.points - 1
        self._grid, self._degree, self._own = grid, degree, len(section.nodes)
        keys = np.concatenate(grid.comm.allgather(grid.boundary_keys(patch.faces, degree)))

        def touches(walls: np.ndarray) -> np.ndarray:
            """[face, function]"""
            shared = np.intersect1d(keys, grid.boundary_keys(walls, degree))
            return np.isin(keys, np.concatenate(grid.comm.allgather(shared)))

        width = float(np.ptp(section.positions, axis=(0, 2)).max())
        layers, laws = [(section.positions, section.weights, section.gradients, section.nodes)], []
        for law, walls in patch.slipping:
            thickness = width if law.by_stress else law.coefficient
            for layer in self._layers(section, touches(walls), thickness):
                layers.append(layer)
                laws += [(law.by_stress, law.coefficient / thickness, law.exponent)] * len(layer[0])
        self._by_stress, self._coefficient, self._exponent = np.reshape(laws, (-1, 3)).T[..., None]

        slipping = np.concatenate([walls for _, walls in patch.slipping])
        sticks = np.zeros_like(section.is_on_rim)
        sticks[section.nodes[touches(np.setdiff1d(patch.walls, slipping))]] = True
        positions, weights, gradients, nodes = map(np.concatenate, zip(*layers))
        self.section = replace(
            section, positions=positions, weights=weights, gradients=gradients, nodes=nodes, is_on_rim=sticks
        )

    def viscosity(self, nu: np.ndarray, shear_rate: np.ndarray) -> np.ndarray:
        """[face, point]: the fluid's, but in layers that slip by the stress."""
        nu, rate = nu * np.ones_like(shear_rate), shear_rate[self._own :]
        by_stress = (rate / self._coefficient) ** (1 / self._exponent) / rate
        nu[self._own :] = np.where(self._by_stress, by_stress, nu[self._own :])
        return nu

    def start(self, stuck: np.ndarray) -> np.ndarray:
        """From a profile without slip."""
        return stuck + stuck.mean() * ~self.section.is_on_rim

    def _layers(
        self, section: Section, is_on_wall: np.ndarray, thickness: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Positions, weights, gradients and nodes, as the section has them."""
        grid, face, degree = self._grid, self._grid.cell.face, self._degree
        shape = face.rule(degree + 1)[1].shape
        shapes = face.project(section.positions.reshape(-1, grid.dim, *shape), degree)
        shapes = shapes.reshape(self._own, grid.dim, -1)
        along, shares = np.polynomial.legendre.leggauss(section.weights.shape[1])
        for start, stop in _edges(face):
            points = start + (1 + along[:, None]) / 2 * (stop - start)
            values, jet = face.basis_at(degree, points, "lobatto")[:, 0], face.basis_at(degree, points)
            chosen = is_on_wall[:, np.abs(values).max(axis=0) > 1e-9].all(axis=1)
            positions = shapes[chosen] @ jet[:, 0].T
            tangents = shapes[chosen] @ ((stop - start) @ jet[:, 1:]).T
            lengths = np.linalg.norm(tangents, axis=1) if grid.dim == 3 else np.ones_like(positions[:, 0])
            lengths *= 2 * np.pi * positions[:, 1] if grid.is_axisymmetric else 1
            gradients = np.zeros_like(section.gradients[chosen])
            gradients[:, :, 0] = values / thickness
            yield positions, thickness * lengths * shares / 2, gradients, section.nodes[chosen]


def _edges(face: Cell) -> list[tuple[np.ndarray, np.ndarray]]:
    """Their ends in the reference face. Those of a line are points."""
    corners = face.scattered(face.lattice(1))
    if face.dim == 1:
        return list(zip(corners, corners))
    return [(a, b) for a, b in combinations(corners, 2) if len(corners) == 3 or np.abs(a - b).sum() < 1.5]
