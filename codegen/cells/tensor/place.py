"""A place on a cube, whose faces come in pairs along its axes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.language.terminals import Stored
from rheodg.codegen.lowering.flux import SIGN, WEIGHT
from rheodg.codegen.lowering.program import Array, Expression


@dataclass(frozen=True)
class CubePlace(Place):
    axis: Expression = None
    side: Expression = None

    @classmethod
    def of(cls, place: Place) -> "CubePlace":
        return cls(place.program, place.cell, place.points, place.batch)

    def each_axis(self) -> Iterator[int]:
        """The axis as a number: if it is a variable, in a branch for each of its values."""
        if isinstance(self.axis, int):
            yield self.axis
            return
        # Open at both ends, so that a compiler sees that one is taken and warns of nothing unset.
        for axis, relation in enumerate(("<=", *("==",) * (self.dim - 2), ">=")):
            with self.program.when(self.axis, relation, axis, share=1 / self.dim):
                yield axis

    def load(self, symbol: sp.Symbol) -> Expression:
        if symbol == WEIGHT:
            name = "cell_weights" if len(self.point) == self.dim else "face_weights"
            weights = self.program.table(name, tables.gauss_weights(self.points, len(self.point)))
            return weights.at(*self.point)
        if symbol == SIGN:
            return self.program.table("outward_signs", np.array([-1.0, 1.0])).at(self.side)
        return super().load(symbol)

    def _array(self, source: Stored, shape: tuple[int, ...]) -> Array:
        if source.region == "face" and source.is_geometry and not source.constant:
            return self.program.argument(source.name, "face_geometry", shape).part(self.topology("face_row"))
        return super()._array(source, shape)
