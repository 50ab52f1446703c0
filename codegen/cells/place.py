"""Where a kernel is: in a batch and, within it, perhaps on a face and at a quadrature point."""

from dataclasses import dataclass

import sympy as sp

from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.language.terminals import Stored, Terminal
from rheodg.codegen.lowering.program import Array, Expression, Program


@dataclass(frozen=True)
class Place:
    program: Program
    cell: Cell
    points: int  # as `Cell.rule` counts them
    batch: Expression
    face: Expression = None
    boundary_row: Expression = None
    point: tuple[Expression, ...] = ()

    @property
    def dim(self) -> int:
        return self.cell.dim

    def topology(self, name: str, laned: bool = False) -> Expression:
        table = self.program.argument(name, "topology", (self.cell.faces,), "int", laned)
        return table.at(self.batch, self.face)

    def index(self, table: str) -> Expression:
        """A constant for the face's entry in a table."""
        return self.program.let(table.removesuffix("_row"), self.topology(table), integer=True)

    def load(self, symbol: sp.Symbol) -> Expression:
        """Anything but a field."""
        if not isinstance(symbol, Terminal):
            return self.program.parameter(symbol.name)
        source = symbol.access.source
        assert isinstance(source, Stored)
        region = self.cell if source.region == "cell" else self.cell.face
        shape = (source.components, *(() if source.constant else region.rule(self.points)[1].shape))
        return self._array(source, shape).at(
            symbol.access.component, *(() if source.constant else self.point)
        )

    def _array(self, source: Stored, shape: tuple[int, ...]) -> Array:
        shape = (self.cell.faces,) * (source.region == "face") + shape
        array = self.program.argument(source.name, "geometry" if source.is_geometry else "stored", shape)
        row = {"cell": (self.batch,), "face": (self.batch, self.face), "boundary": (self.boundary_row,)}
        return array.part(*row[source.region])
