"""What only the whole of a mesh can tell. The imports inside methods take scipy with them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.motions import Pair

if TYPE_CHECKING:
    from rheodg.runtime.mesh.frames import NodeFrames
    from rheodg.runtime.mesh.numbering import NodeKeys
    from rheodg.runtime.mesh.rotations import Move, Rotations

SAMPLES, SAMPLED_CELLS = 256, 64
NO_SHIFT = 1e-7  # of the mesh's size


class Survey:
    """Of the mesh as `move` leaves it. Each thing is found at its first use."""

    def __init__(self, mesh: CoarseMesh, move: Move | None) -> None:
        self._mesh, self._move = mesh, move

    def excerpt(self, cells: np.ndarray) -> Survey:
        """For a rank that holds only these cells. It knows everything at once, and has no mesh to ask."""
        part = object.__new__(Survey)
        part.pairs, part.sample_points, part.curvatures = self.pairs, self.sample_points, self.curvatures
        part.shifts = self.shifts if self.pairs else np.empty((0, self._mesh.dim))
        part.rotations = self.rotations and self.rotations[cells]
        part.node_keys = self.node_keys.excerpt(cells)
        if self.rotations:
            part.node_frames = self.node_frames.excerpt(cells, part.node_keys)
        return part

    @cached_property
    def pairs(self) -> list[Pair]:
        if self._mesh.periodic_side is None:
            return []
        from rheodg.runtime.mesh.rotations import measure_pairs

        return measure_pairs(self._mesh, self._move)

    @cached_property
    def shifts(self) -> np.ndarray:
        """[face, coordinate] between the two sides of the faces that lie apart, over the mesh's size."""
        mesh, points = self._mesh, self._mesh.nodes.reshape(-1, self._mesh.dim)
        nodes = (self._move(points) if self._move else points).reshape(mesh.cells, -1, mesh.dim)
        centres = np.stack([nodes[:, face].mean(axis=1) for face in mesh.cell.face_nodes(mesh.degree)], 1)
        inner = mesh.neighbour >= 0
        shifts = centres[mesh.neighbour[inner], mesh.neighbour_face[inner]] - centres[inner]
        shifts /= np.ptp(nodes, axis=(0, 1)).max()
        return shifts[np.linalg.norm(shifts, axis=1) > NO_SHIFT]

    @cached_property
    def sample_points(self) -> np.ndarray:
        """[point, coordinate], spread over the domain."""
        nodes = self._mesh.nodes[:: math.ceil(self._mesh.cells / SAMPLED_CELLS)]
        nodes = nodes.reshape(len(nodes), -1, self._mesh.dim)
        weights = np.random.default_rng(0).dirichlet([0.5] * nodes.shape[1], SAMPLES // len(nodes))
        points = (weights @ nodes).reshape(-1, self._mesh.dim)
        return self._move(points) if self._move else points

    @cached_property
    def curvatures(self) -> set[bool]:
        """Among simplices: whether some take the kernels for curved cells, and whether some do not."""
        if self._move or not self._mesh.is_simplicial:
            return {True}
        return set(np.unique(self._mesh.near_curved).tolist())

    @cached_property
    def rotations(self) -> Rotations | None:
        """[cell, face], as in `across_faces`."""
        from rheodg.runtime.mesh.rotations import across_faces

        return across_faces(self._mesh, self.pairs)

    @cached_property
    def node_keys(self) -> NodeKeys:
        from rheodg.runtime.mesh.numbering import node_keys

        return node_keys(self._mesh)

    @cached_property
    def node_frames(self) -> NodeFrames:
        """Only with `rotations`."""
        from rheodg.runtime.mesh.frames import NodeFrames

        assert self.rotations
        return NodeFrames(self.node_keys, self.rotations)
