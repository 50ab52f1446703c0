"""What kernels over batches of cells share: the batch, its faces, and the way to stored values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from rheodg.codegen import tables
from rheodg.codegen.cells.simplex import Simplex
from rheodg.codegen.cells.tensor import Cube
from rheodg.codegen.flux import SIGN, WEIGHT, Flux, Frame, lower
from rheodg.codegen.form import Form
from rheodg.codegen.mirror import has_mirror
from rheodg.codegen.options import Options
from rheodg.codegen.program import ITEM, Array, Expression, Program
from rheodg.codegen.terminals import TANGENTIAL, Stored, Terminal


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
    two_sided: Flux | None  # the interior's with the other cell's fluxes, if those are handed over

    @property
    def faces(self) -> range:
        return range(2 * self.axes.start, 2 * self.axes.stop)

    @property
    def has_terms(self) -> bool:
        return bool(self.interior.results or self.boundary.results)

    @property
    def inputs(self) -> list[Terminal]:
        return list(dict.fromkeys((self.two_sided or self.interior).inputs + self.boundary.inputs))

    @property
    def tests(self) -> list[Terminal]:
        return [terminal for terminal in self.interior.results | self.boundary.results if terminal.is_test]


def lower_all(form: Form, options: Options, hands_over: bool = False) -> tuple[Flux, list[FaceGroup]]:
    dim, groups = form.dimension, []
    cartesian = options.geometry == "cartesian"
    for axes in [range(axis, axis + 1) for axis in range(dim)] if cartesian else [range(dim)]:
        face = Frame(dim, options.geometry, "face", axes.start)
        interior, boundary = lower(form, face), lower(form, replace(face, region="boundary"))
        # A box's face is so cheap that only derivatives along it cost more than a handover.
        pays = any(
            access.exterior and (not cartesian or access.derivative in TANGENTIAL)
            for access in (terminal.access for terminal in interior.inputs)
        )
        two_sided = lower(form, face, two_sided=True) if hands_over and pays and has_mirror(form) else None
        groups.append(FaceGroup(axes, interior, boundary, two_sided))
    cell = lower(form, Frame(dim, options.geometry, "cell"))
    return cell, groups


@dataclass(frozen=True)
class Place:
    """A batch and, within it, perhaps a face and a quadrature point."""

    program: Program
    dim: int
    points: int
    batch: Expression
    axis: Expression = None
    face: Expression = None
    side: Expression = None
    boundary_row: Expression = None
    point: tuple[Expression, ...] = ()
    is_simplex: bool = False

    @property
    def cell(self) -> Cube | Simplex:
        return Simplex(self.dim) if self.is_simplex else Cube(self.dim)

    def topology(self, name: str, laned: bool = False) -> Expression:
        table = self.program.argument(name, "topology", (self.cell.faces,), "int", laned)
        return table.at(self.batch, self.face)

    def index(self, table: str) -> Expression:
        """A constant for the face's entry in a table."""
        return self.program.let(table.removesuffix("_row"), self.topology(table), integer=True)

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
        """Anything but a field."""
        if symbol == WEIGHT:
            name = "cell_weights" if len(self.point) == self.dim else "face_weights"
            return self.program.table(name, tables.gauss_weights(self.points, len(self.point))).at(
                *self.point
            )
        if symbol == SIGN:
            return self.program.table("outward_signs", np.array([-1.0, 1.0])).at(self.side)
        if not isinstance(symbol, Terminal):
            return self.program.parameter(symbol.name)
        source = symbol.access.source
        assert isinstance(source, Stored)
        return self._array(source).at(symbol.access.component, *(() if source.constant else self.point))

    def _array(self, source: Stored) -> Array:
        region = self.cell if source.region == "cell" else self.cell.face
        shape = (source.components, *(() if source.constant else region.rule(self.points)[1].shape))
        if source.region == "face" and source.is_geometry and not (source.constant or self.is_simplex):
            return self.program.argument(source.name, "face_geometry", shape).part(self.topology("face_row"))
        shape = (self.cell.faces,) * (source.region == "face") + shape
        array = self.program.argument(source.name, "geometry" if source.is_geometry else "stored", shape)
        row = {"cell": (self.batch,), "face": (self.batch, self.face), "boundary": (self.boundary_row,)}
        return array.part(*row[source.region])
