"""The rank that has read a mesh hands each rank its part, and keeps only its own."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.part import Part
from rheodg.runtime.mesh.partition import partition, pieces_wanted
from rheodg.runtime.mesh.refined import refined
from rheodg.runtime.mesh.report import mesh_digest
from rheodg.runtime.mesh.rotations import Move
from rheodg.runtime.mesh.survey import Survey

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def deal(whole: CoarseMesh | None, move: Move | None, comm: Comm) -> CoarseMesh:
    """`whole` is on the first rank alone. Collective.

    A mesh of a few cells a rank stays whole, since it is shared out only once it has been refined.
    """
    if whole is None:
        return comm.recv(source=0)
    dealer = None if whole.cells < pieces_wanted(whole, comm.size) else Dealer(whole, move, comm.size)
    for rank in range(1, comm.size):
        comm.send(dealer.part(rank) if dealer else whole, rank)
    return dealer.part(0) if dealer else whole


class Dealer:
    def __init__(self, whole: CoarseMesh, move: Move | None, ranks: int) -> None:
        self._whole, self._ranks, self._survey = whole, ranks, Survey(whole, move)
        self._owners, self._digest = partition(refined(whole, 0), ranks)[1], mesh_digest(whole)

    def part(self, rank: int) -> Part:
        whole, own = self._whole, np.flatnonzero(self._owners == rank)
        # A rank with no cell borrows the shape of the first.
        held = np.union1d(own, whole.neighbour[own]) if len(own) else np.zeros(1, int)
        held = held[held >= 0]
        tables = {field.name: getattr(whole, field.name) for field in fields(whole)}
        tables |= {name: table[held] for name, table in tables.items() if isinstance(table, np.ndarray)}
        return Part(
            **tables,
            numbers=held,
            owners=self._owners[held],
            is_near_curved=whole.near_curved[held] if whole.is_simplicial else None,
            rank_of_ranks=(rank, self._ranks),
            total=whole.cells,
            digest=self._digest,
            survey=self._survey.excerpt(held),
        )
