"""One rank's share of the refined mesh. Its cells sit in slots, batch after batch; some slots are empty."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rheodg.codegen.lowering.options import Geometry
from rheodg.runtime.mesh.batching import EMPTY, arrange, places
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.part import Part, survey_of
from rheodg.runtime.mesh.partition import partition
from rheodg.runtime.mesh.refined import Refined, refined
from rheodg.runtime.mesh.rotations import Move, Rotations

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class LocalMesh:
    """`degree` bounds that of the cells' shapes, and `width` is the number of slots in a batch."""

    def __init__(
        self, coarse: CoarseMesh, refine: int, degree: int, width: int, comm: Comm, move: Move | None = None
    ) -> None:
        self.refined, self.comm, self.dim, self.width = refined(coarse, refine), comm, coarse.dim, width
        self.cell, self.survey = coarse.cell, survey_of(coarse, move)
        self.pairs, self.coarse_rotations = self.survey.pairs, self.survey.rotations
        self.is_cartesian = coarse.box is not None and move is None and not self.coarse_rotations
        self.degree = degree if move else min(degree, coarse.degree)
        self.solution_degree, self._move = degree, move

        pieces, held, owners = self._pieces()
        cells = arrange(self.refined, pieces, held[owners == comm.rank], width).ravel()
        self.is_filled = cells != EMPTY
        self.filled = np.flatnonzero(self.is_filled)
        # An empty slot borrows a cell's shape, so that its arithmetic stays finite.
        self.cells = np.where(self.is_filled, cells, max(0, cells.max()))
        self.slots = len(cells)

        self.links = self.refined.links(self.cells)
        self.links.neighbour[~self.is_filled] = self.links.boundary[~self.is_filled] = -1
        self.is_interior = self.links.neighbour >= 0
        self.boundary_faces = np.nonzero(self.links.boundary >= 0)  # slots and faces

        across = self.links.neighbour[self.is_interior]
        self.neighbour_rank = np.full(self.is_interior.shape, -1)
        theirs = coarse.rows(self.refined.ancestors(across, pieces.level))
        self.neighbour_rank[self.is_interior] = owners[theirs]
        self.is_remote = self.is_interior & (self.neighbour_rank != comm.rank)
        # Other ranks' cells that touch ours are numbered on from the last slot.
        self.ghosts = np.unique(self.links.neighbour[self.is_remote])
        self.neighbour_slot = np.full(self.is_interior.shape, -1)
        self.neighbour_slot[self.is_interior] = places(np.concatenate([cells, self.ghosts]), across)

    def _pieces(self) -> tuple[Refined, np.ndarray, np.ndarray]:
        """The level at which the mesh is shared out, those of its cells that are held, and their ranks."""
        coarse, comm = self.refined.coarse, self.comm
        if not isinstance(coarse, Part):
            pieces, owners = partition(self.refined, comm.size)
            return pieces, np.arange(pieces.cells), owners
        if coarse.rank_of_ranks != (comm.rank, comm.size):
            raise ValueError("the mesh was dealt to other ranks; give `Case.problem` the same communicator")
        return self.refined.at(0), coarse.numbers, coarse.owners

    def of_neighbours(self, values: np.ndarray) -> np.ndarray:
        """[slot, face, ...] from values [slot, ...]; on the boundary, its own. Collective."""
        touches, ranks = np.nonzero(self.is_remote), self.neighbour_rank[self.is_remote]
        outgoing = {}
        for rank in np.unique(ranks).tolist():
            slots = np.unique(touches[0][ranks == rank])
            outgoing[rank] = self.cells[slots], values[slots]
        ghosts = np.empty((len(self.ghosts), *values.shape[1:]), values.dtype)
        for cells, theirs in filter(None, self.comm.alltoall(list(map(outgoing.get, range(self.comm.size))))):
            ghosts[np.searchsorted(self.ghosts, cells)] = theirs
        across = np.where(self.is_interior, self.neighbour_slot, np.arange(self.slots)[:, None])
        return np.concatenate([values, ghosts])[across]

    @cached_property
    def rotations(self) -> Rotations:
        """[slot, face]: what takes the neighbour's vectors to this cell's side."""
        if not self.coarse_rotations:
            return Rotations(np.zeros(self.is_interior.shape, np.int8), np.eye(self.dim)[None])
        # Refined faces inherit these as they do the boundaries' numbers.
        marked = replace(self.refined.coarse, boundary=self.coarse_rotations.number)
        number = replace(self.refined, coarse=marked).links(self.cells).boundary
        return replace(self.coarse_rotations, number=np.maximum(number, 0) * self.is_interior)

    def rotates(self, components: int) -> bool:
        """Whether a field with so many components is a vector that some pair rotates. Alike on all ranks."""
        return bool(self.coarse_rotations) and components == self.dim

    @cached_property
    def kinds(self) -> dict[Geometry, slice]:
        """The slots, in whole batches, that each kind of kernel serves. All ranks have the same kinds."""
        if not self.refined.coarse.is_simplicial:
            return {"cartesian" if self.is_cartesian else "curved": slice(0, self.slots)}
        if len(curvatures := self.survey.curvatures) == 1:
            return {"curved-simplex" if True in curvatures else "simplex": slice(0, self.slots)}
        count = int(self.refined.coarse.near_curved[self.refined.rows(self.cells[self.filled])].sum())
        count += -count % self.width
        return {"curved-simplex": slice(0, count), "simplex": slice(count, self.slots)}

    @cached_property
    def nodes(self) -> np.ndarray:
        """[slot or ghost, coordinate, point...] at Gauss-Lobatto points, or on a simplex's lattice."""
        cells = np.concatenate([self.cells, self.ghosts])
        return self.points(self.refined, cells, self.cell.nodes(self.degree, "lobatto"))

    def points(self, level: Refined, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """[cell, coordinate, point...] of any level's cells."""
        points = level.points(cells, reference)
        return self._move(points) if self._move else points
