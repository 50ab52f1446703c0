"""The coupled system on continuous linear velocities and pressures, solved exactly.

A block preconditioner knows too little of how convection joins the two over several cells, and nothing of
what Newton's method adds. This coarse problem has both: it is the Galerkin product of the operator itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from scipy import sparse

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.mesh.frames import free_components
from rheodg.runtime.mesh.numbering import Nodes
from rheodg.runtime.mesh.rotations import Rotations
from rheodg.runtime.solvers.factorization import Factorization

Probed = Callable[[np.ndarray, np.ndarray, bool], None]  # is also told whether it gets a pressure alone


class CoarseFlow:
    """Fine vectors hold the velocity and then the pressure, and coarse ones are [vertex, component].

    `apply` may join a cell to its neighbours only by jumps. If `floats`, the pressure's level is free.
    """

    def __init__(self, grid: Grid, spaces: Sequence[Space], apply: Probed, floats: bool) -> None:
        mesh, cell = grid.mesh, grid.cell
        self.grid, self._apply, self._floats = grid, apply, floats
        self._size, self._width = sum(map(grid.size, spaces)), sum(space.components for space in spaces)
        count = prod(cell.shape(1))
        keys = grid.node_keys(mesh.refined, mesh.cells[mesh.filled], 1)
        self._nodes = nodes = Nodes(keys.reshape(len(mesh.filled), count), grid.comm)
        self._numbers, is_owned = nodes.global_numbers()
        self._owned = np.flatnonzero(is_owned)

        corners = np.full((mesh.slots, count), nodes.count)  # empty slots share a spare vertex
        corners[mesh.filled] = nodes.index
        self._corners = to_batches(corners, grid.lanes)  # [batch, corner, lane]
        self._embeddings = [self._embedding(space.degree) for space in spaces]
        self._entries = (self._corners[..., None] * self._width + np.arange(self._width)).ravel()
        ends = np.cumsum([0, *map(grid.size, spaces)])
        self._layout = [
            (slice(start, stop), (grid.batches, space.components, len(embedding), grid.lanes))
            for start, stop, space, embedding in zip(ends, ends[1:], spaces, self._embeddings)
        ]
        self._frames: Rotations | None = None  # of the velocity, as the corners
        if mesh.rotates(spaces[0].components):
            frames = grid.node_frames(mesh.refined, mesh.cells, 1)
            self._frames = replace(frames, number=to_batches(frames.number.reshape(-1, count), grid.lanes))

        everywhere = np.concatenate(grid.comm.allgather(self._numbers[nodes.index]))
        rows, columns = (
            pairs.ravel() for pairs in np.broadcast_arrays(everywhere[:, None], everywhere[..., None])
        )
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
        self.factors = Factorization(
            "coupled_coarse", grid.comm, graph, self._numbers[self._owned], self._width
        )

    def refresh(self) -> None:
        factors, scratch = self.factors, self.grid.scratch
        colours, columns = factors.colours, factors.own.indices
        blocks = np.empty((self._width, len(columns), self._width))
        with scratch(self._size) as probe, scratch(self._size) as response:
            for colour, component in np.ndindex(colours.max() + 1, self._width):
                values = np.zeros((self._nodes.count + 1, self._width))
                values[:-1, component] = colours[self._numbers] == colour
                self._prolong(values, probe)
                self._apply(probe, response, component == self._width - 1)
                reached = colours[columns] == colour
                blocks[component, reached] = self._restrict(response)[factors.row_of[reached]]
        if self._frames:
            self._hold_on_axis(blocks, self._frames)
        factors.set(blocks, self._floats)

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        values = np.zeros((self._nodes.count + 1, self._width))
        values[self._owned] = self.factors.solve(self._restrict(residual))
        self._nodes.add_shared(values[:-1])
        self._prolong(values, result)

    def _hold_on_axis(self, blocks: np.ndarray, frames: Rotations) -> None:
        """The components that a vertex lacks have no equation. They get a typical diagonal entry."""
        is_free = np.ones((self._nodes.count + 1, self.grid.dim), bool)
        is_free[self._corners] = free_components(frames)
        diagonal = np.flatnonzero(self.factors.own.indices == self._numbers[self._owned][self.factors.row_of])
        vertex, component = np.nonzero(~is_free[self._owned])
        blocks[component, diagonal[vertex], component] = np.abs(blocks[0, diagonal, 0]).max(initial=0) or 1

    def _embedding(self, degree: int) -> np.ndarray:
        """[coefficient, corner]"""
        cell = self.grid.cell
        points, weights = cell.rule(degree + 1)
        values = cell.basis_at(1, cell.scattered(points), "lobatto")[:, 0].T
        return np.ascontiguousarray(
            cell.project(values.reshape(-1, 1, *weights.shape), degree).reshape(len(values), -1).T
        )

    def _fields(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views [batch, component, coefficient, lane]."""
        return [vector[span].reshape(shape) for span, shape in self._layout]

    def _prolong(self, values: np.ndarray, result: np.ndarray) -> None:
        at_corners = values[self._corners]
        if self._frames:
            at_corners[..., : self.grid.dim] = self._frames(at_corners[..., : self.grid.dim])
        at_corners = np.ascontiguousarray(at_corners.transpose(0, 3, 1, 2))
        parts = at_corners[:, :-1], at_corners[:, -1:]
        for embedding, part, target in zip(self._embeddings, parts, self._fields(result)):
            np.matmul(embedding, part, out=target)

    def _restrict(self, residual: np.ndarray) -> np.ndarray:
        """To this rank's own vertices."""
        count, width, dim = self._nodes.count, self._width, self.grid.dim
        parts = [embedding.T @ part for embedding, part in zip(self._embeddings, self._fields(residual))]
        at_corners = np.concatenate(parts, axis=1).transpose(0, 2, 3, 1)
        if self._frames:
            at_corners[..., :dim] = self._frames.transposed(at_corners[..., :dim])
        sums = np.bincount(self._entries, at_corners.ravel(), (count + 1) * width).astype(float, copy=False)
        values = sums.reshape(-1, width)[:count]
        self._nodes.add_shared(values)
        return values[self._owned]
