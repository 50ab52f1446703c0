"""What kernels over batches of cells share: the batch, its faces, and the way to stored values."""

from dataclasses import dataclass

import numpy as np
import pymbolic.primitives as p
import sympy as sp

from rheodg.codegen import tables
from rheodg.codegen.flux import SIGN, WEIGHT, Flux, Frame, lower
from rheodg.codegen.form import Form
from rheodg.codegen.options import Options
from rheodg.codegen.program import ITEM, Array, Expression, Program
from rheodg.codegen.terminals import Stored, Terminal


def open_batch(name: str, options: Options) -> tuple[Program, Expression]:
    program = Program(name, options.precision, options.lanes)
    batches = program.argument("batches", "topology", type="int", laned=False)
    return program, program.let("batch", batches.at(ITEM), integer=True)


@dataclass(frozen=True)
class FaceGroup:
    """Faces that share their code: all of a curved cell, or an opposite pair of a Cartesian one."""

    axes: range
    interior: Flux
    boundary: Flux

    @property
    def faces(self) -> range:
        return range(2 * self.axes.start, 2 * self.axes.stop)

    @property
    def inputs(self) -> list[Terminal]:
        return list(dict.fromkeys(self.interior.inputs + self.boundary.inputs))

    @property
    def tests(self) -> list[Terminal]:
        return [terminal for terminal in self.interior.results | self.boundary.results if terminal.is_test]


def lower_all(form: Form, options: Options) -> tuple[Flux, list[FaceGroup]]:
    dim = form.dimension
    cartesian = options.geometry == "cartesian"
    groups = [
        FaceGroup(
            axes, *(lower(form, Frame(dim, options.geometry, r, axes.start)) for r in ("face", "boundary"))
        )
        for axes in ([range(axis, axis + 1) for axis in range(dim)] if cartesian else [range(dim)])
    ]
    cell = lower(form, Frame(dim, options.geometry, "cell"))
    return cell, [group for group in groups if group.interior.results or group.boundary.results]


@dataclass(frozen=True)
class Place:
    """A batch and, within it, perhaps a face and a quadrature point."""

    program: Program
    dim: int
    points: int
    batch: Expression
    face: Expression = None
    boundary_row: Expression = None
    point: tuple[Expression, ...] = ()

    def topology(self, name: str, laned: bool = False) -> Expression:
        table = self.program.argument(name, "topology", (2 * self.dim,), "int", laned)
        return table.at(self.batch, self.face)

    def side(self) -> Expression:
        return p.Remainder(self.face, 2)

    def load(self, symbol: sp.Symbol) -> Expression:
        """Anything but a field."""
        if symbol == WEIGHT:
            name = "cell_weights" if self.face is None else "face_weights"
            return self.program.table(name, tables.gauss_weights(self.points, len(self.point))).at(
                *self.point
            )
        if symbol == SIGN:
            return self.program.table("outward_signs", np.array([-1.0, 1.0])).at(self.side())
        if not isinstance(symbol, Terminal):
            return self.program.parameter(symbol.name)
        source = symbol.access.source
        assert isinstance(source, Stored)
        return self._array(source).at(symbol.access.component, *(() if source.constant else self.point))

    def _array(self, source: Stored) -> Array:
        axes = 0 if source.constant else self.dim - (source.region != "cell")
        shape = (2 * self.dim,) * (source.region == "face") + (source.components,) + (self.points,) * axes
        array = self.program.argument(source.name, "geometry" if source.is_geometry else "stored", shape)
        row = {"cell": (self.batch,), "face": (self.batch, self.face), "boundary": (self.boundary_row,)}
        return array.part(*row[source.region])
