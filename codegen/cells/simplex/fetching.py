"""Fetches what later batches will need, a little in each turn of each loop.

A batch of simplices is so little work that a burst of fetches would stall it, and so would a queue's upkeep.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil

import pymbolic.primitives as p

from rheodg.codegen.language.terminals import Field
from rheodg.codegen.lowering.convention import Argument, distant_per_face
from rheodg.codegen.lowering.program import ITEM, Array, Expression, Program, Work

SOON, LATER = 3, 8  # batches ahead; later for what finds the neighbours, and for what they may be
PIECE = 640  # bytes that one loop fetches of a row, at most


@dataclass
class _Loop:
    work: Work
    face: Work | None  # the loop around it
    load: float = 0  # bytes a batch

    @property
    def faces(self) -> int:
        return self.face.turns if self.face else 1

    def crowding(self, more: float) -> float:
        return (self.load + more) / (self.faces * self.work.turns * (1 + self.work.total))

    def take(self, row: Expression, start: int, size: int, on_each_face: bool) -> None:
        turn, turns = self.work.turn, self.work.turns
        if self.face and not on_each_face:
            turn, turns = self.face.turn * turns + turn, self.faces * turns
        self.work.fetches.append((row, start, ceil(size / turns), turn))
        self.load += size * (self.faces if on_each_face else 1)


class Fetching:
    """Made at the start of a batch, and told at its end what it read."""

    def __init__(self, program: Program, reads_topology: bool) -> None:
        def ahead(name: str, count: int) -> Expression:
            batch = Array("batches", (None,)).at(p.Remainder(ITEM + count, p.Variable("count")))
            return program.let(name, batch, integer=True)

        self.program, self.soon = program, ahead("soon", SOON)
        self.later = ahead("later", LATER) if reads_topology else None

    def spread(self, faces: Work | None, gathered: Iterable[Field]) -> None:
        program, names = self.program, [field.name for field in gathered]
        loops = [_Loop(work, None) for work in program.work.loops if work is not faces]
        on_faces = [_Loop(work, faces) for work in faces.loops] if faces else []
        if faces and names:
            shape = faces.turns, distant_per_face(program.lanes)
            distant = program.argument("distant_rows", "topology", shape, "int", laned=False)
            for name in names:
                for i in range(shape[1]):
                    self._give(on_faces, program.arguments[name], distant.at(self.soon, faces.turn, i), True)
        for argument in sorted(program.streamed_arguments, key=lambda a: (-a.row_bytes, a.name)):
            self._give(loops + on_faces, argument, self.later if argument.name in names else self.soon)
        for argument in program.ordered_arguments:
            if argument.role == "topology" and argument.shape:
                program.touch(Array(argument.name, (None,)).at(self.later))

    def _give(self, loops: list[_Loop], of: Argument, row: Expression, on_each_face: bool = False) -> None:
        size, entry = of.row_bytes * self.program.lanes, Array(of.name, (None,)).at(row)
        if not loops or (size <= 128 and not on_each_face):
            self.program.touch(entry)
            return
        piece = ceil(size / ceil(size / PIECE))
        for start in range(0, size, piece):
            least = min(loops, key=lambda loop: loop.crowding(piece * loop.faces**on_each_face))
            least.take(entry, start, piece, on_each_face)
