"""A form's action on triangles and tetrahedra.

Neighbours are scattered, so each lane first copies what it needs of its own. Both cells compute a face.
"""

from dataclasses import replace
from math import factorial

import numpy as np
import sympy as sp

from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.simplex.dense import multiply
from rheodg.codegen.cells.simplex.fetching import Fetching
from rheodg.codegen.cells.simplex.polynomials import Coefficient, Polynomials, tabulate
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.language.form import REGIONS, Form
from rheodg.codegen.language.terminals import Access, Field, Stored, Terminal
from rheodg.codegen.lowering.convention import inbox_name
from rheodg.codegen.lowering.flux import Frame
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import LANE, Array, Expression, Work
from rheodg.codegen.lowering.reduction import Basis, Integral, Lines, integrals


class SimplexAction:
    def __init__(self, place: Place, form: Form, options: Options, add: bool) -> None:
        self.program, self.place, self.options, self.cell = place.program, place, options, Simplex(place.dim)
        frames = (Frame(form.dimension, options.geometry, region) for region in REGIONS)
        self._in_cell, self._interior, self._boundary = (
            [part for part in integrals(form, frame) if part.test or (part.points and part.points.results)]
            for frame in frames
        )
        parts = [*self._in_cell, *self._interior, *self._boundary]
        inputs = [t for part in parts for lines in part.trial for t in lines.flux.inputs if t.is_field]
        tests = [test for part in parts for lines in part.test for test in lines.flux.results]
        self._test = form.test or next(iter(_fields(tests)), None)
        self._exterior = [terminal for terminal in inputs if terminal.access.exterior]
        self._face_loop: Work | None = None
        reads_topology = bool(self._exterior or self._boundary)
        self._fetching = Fetching(self.program, reads_topology) if options.target == "c" else None

        self._arrays = {(field, False): self._own(field) for field in _fields(inputs)}
        if self._test:
            self._arrays[self._test, False] = self._allocate_integrals(self._test, add)

    def in_cell(self) -> None:
        for part in self._in_cell:
            self._integrate(part, Polynomials(self.program, self.cell, self._arrays), self.place, "The cell")

    def on_faces(self) -> None:
        if not (self._interior or self._boundary):
            return
        with self.program.loop("face", range(self.cell.faces)) as face:
            self._face_loop = self.program.work
            others = {(f, True): self._gather(f, self._exterior, face) for f in _fields(self._exterior)}
            self._on_face(Polynomials(self.program, self.cell, self._arrays | others, face))

    def finish(self) -> None:
        program, test = self.program, self._test
        if test and test.space.nodes == "dual":
            target = program.argument(test.name, "field", self._shape(test)).part(self.place.batch)
            with program.loops("ci", target.shape) as index:
                program.store(target.at(*index), self._arrays[test, False].at(*index))

    def look_ahead(self) -> None:
        assert self._fetching
        self._fetching.spread(self._face_loop, _fields(self._exterior))

    def _shape(self, field: Field) -> tuple[int, int]:
        return field.components, *self.cell.shape(field.space.degree)

    def _own(self, field: Field) -> Array:
        program, batch, degree = self.program, self.place.batch, field.space.degree
        if field.space.nodes != "samples":
            return program.argument(field.name, "field", self._shape(field)).part(batch)
        program.label(f"Project {field.name} from the quadrature points: [component][coefficient]")
        table = self.cell.project(np.eye(len(self.cell.rule(degree + 1)[1])), degree).T
        samples = program.argument(field.name, "field", (field.components, table.shape[1])).part(batch)
        projected = program.scratch(f"{field.name}_projected", self._shape(field))
        multiply(program, f"projection_{degree}", table, samples, projected)
        return projected

    def _allocate_integrals(self, test: Field, add: bool) -> Array:
        program = self.program
        if test.space.nodes == "dual":  # the target may be an input too
            result, add = program.scratch("projection", self._shape(test)), False
        else:
            result = program.argument("result", "result", self._shape(test)).part(self.place.batch)
        if not add:
            with program.loops("ci", result.shape) as index:
                program.store(result.at(*index), 0.0)
        return result

    def _gather(self, field: Field, needed: list[Terminal], face: Expression) -> Array:
        """Values need the coefficients on the face, and derivatives the next layer too."""
        program, cell, degree, shape = self.program, self.cell, field.space.degree, self._shape(field)
        layers = 1 + any(t.access.derivative for t in needed if t.access.source == field)
        count = sum(cell.face.shape(degree - layer)[0] for layer in range(layers))
        program.label(f"{field.name} across the face, in the face's frame: [component][coefficient]")
        copy = program.scratch(f"{field.name}_exterior", (field.components, count))
        turned = program.table(f"turned_{degree}", cell.turned(degree))
        own = program.argument(field.name, "field", shape)
        inbox = program.argument(inbox_name(field.name), "inbox", shape)
        across = {
            what: program.argument(f"neighbour_{what}", "topology", (cell.faces, program.lanes), "int", False)
            .part(self.place.batch, face)
            for what in ("row", "lane", "face")
        }  # fmt: skip
        if self.options.target == "c":
            target, *sources = (array.whole for array in (copy, own, inbox, *across.values(), turned))
            program.call("gather_across", target, *copy.shape, shape[1], *sources)
            return copy
        row, lane, their_face = (
            program.let(f"their_{what}", table.at(LANE), integer=True) for what, table in across.items()
        )
        for relation, source in ((">=", own.part(row)), ("<", inbox.part(-1 - row))):
            with program.when(row, relation, 0), program.loops("ci", copy.shape) as (c, i):
                program.store(copy.at(c, i), source.at(c, turned.at(their_face, i), lane=lane))
        return copy

    def _on_face(self, polynomials: Polynomials) -> None:
        place, boundary = replace(self.place, face=polynomials.face), self._boundary
        for part in self._interior:
            self._integrate(part, polynomials, place, "The face")
        if boundary:
            place = replace(place, boundary_row=place.index("boundary_row"))
            with self.program.when(place.boundary_row, ">=", 0, share=0):
                for part in boundary:
                    self._integrate(part, polynomials, place, "Lanes on the boundary")
            if self._fetching:
                self._fetch_data(boundary, replace(place, batch=self._fetching.soon))

    def _fetch_data(self, boundary: list[Integral], place: Place) -> None:
        sources = dict.fromkeys(
            t.access.source for part in boundary for flux in part.fluxes for t in flux.inputs
        )
        if data := [s.name for s in sources if isinstance(s, Stored) and s.region == "boundary"]:
            row = place.index("boundary_row")
            with self.program.when(row, ">=", 0, share=0):
                for name in data:
                    self.program.touch(Array(name, (None,)).at(row))

    def _integrate(self, part: Integral, polynomials: Polynomials, place: Place, title: str) -> None:
        program, region = self.program, polynomials.region
        # Without points, the rule must be exact; and it is, for any two of the form's polynomials.
        points, weights = region.rule(place.points)
        weights = (
            weights * factorial(region.dim)
            if part.test[:1] and part.test[0].basis.kind != "dual"
            else weights
        )
        reduced = [self._reduce(lines, polynomials, place, title) for lines in part.trial]
        tested = [
            tabulate(region, lines.basis, points).T * (weights if part.weighted else 1) for lines in part.test
        ]
        if part.points is None:
            (trial,), (test,) = part.trial, part.test
            program.label(f"{title}: constant factors need no quadrature points")
            table = tested[0] @ tabulate(region, trial.basis, points)
            name = f"{_table_name(region, trial.basis)}_against_{test.basis.kind}s_{test.basis.degree}"
            self._lift(test, self._times(name, table, reduced[0], "moments"), polynomials, place, title)
            return
        rows: dict[sp.Symbol, Array] = {}
        for lines, array in zip(part.trial, reduced):
            program.label(f"{title}: to the quadrature points")
            table = tabulate(region, lines.basis, points)
            values = self._times(_table_name(region, lines.basis), table, array, "sampled")
            rows |= {name: values.part(row) for row, name in enumerate(lines.names)}
        fluxes = [program.scratch("fluxes", (len(lines.names), len(points))) for lines in part.test]
        for lines, array in zip(part.test, fluxes):
            rows |= {name: array.part(row) for row, name in enumerate(lines.names)}
        program.label(f"{title}: at the quadrature points")
        pointwise = Pointwise(program, part.points)
        pointwise.prepare(place.load)
        with program.loop("q", range(len(points))) as q:
            at_point = replace(place, point=(q,))

            def entry(symbol: sp.Symbol) -> Expression:
                return rows[symbol].at(q) if symbol in rows else at_point.load(symbol)

            for target, value in pointwise.evaluate(entry).items():
                program.store(entry(target), value)
        for lines, table, array in zip(part.test, tested, fluxes):
            program.label(f"{title}: integrate")
            moments = self._times(f"weighted_{_table_name(region, lines.basis)}", table, array, "moments")
            self._lift(lines, moments, polynomials, place, title)

    def _times(self, table_name: str, table: np.ndarray, source: Array, name: str) -> Array:
        target = self.program.scratch(name, (source.shape[0], len(table)))
        multiply(self.program, table_name, table, source, target)
        return target

    def _reduce(self, lines: Lines, polynomials: Polynomials, place: Place, title: str) -> Array:
        program = self.program
        wanted = [lines.flux.results[name] for name in lines.names]
        for (field, _), array in polynomials.arrays.items() if polynomials.face is None else ():
            if wanted == [Terminal(Access(field, c)) for c in range(field.components)]:
                return array
        program.label(f"{title}: combine the coefficients of {lines.basis.kind}s: [line][coefficient]")
        array = program.scratch("combined", (len(lines.names), polynomials.count(lines.basis)))
        pointwise = Pointwise(program, lines.flux)
        pointwise.prepare(place.load)
        for i, coefficient in polynomials.each(lines.basis):

            def entry(symbol: sp.Symbol, coefficient: Coefficient = coefficient) -> Expression:
                is_field = isinstance(symbol, Terminal) and symbol.is_field
                return coefficient.read(symbol) if is_field else place.load(symbol)

            for name, value in pointwise.evaluate(entry).items():
                program.store(array.at(lines.names.index(name), i), value)
        return array

    def _lift(self, lines: Lines, moments: Array, polynomials: Polynomials, place: Place, title: str) -> None:
        self.program.label(f"{title}: share the integrals out among the test functions")
        pointwise = Pointwise(self.program, lines.flux)
        pointwise.prepare(place.load)
        for i, coefficient in polynomials.each(lines.basis):
            entries = {name: moments.at(row, i) for row, name in enumerate(lines.names)}
            coefficient.add(pointwise.evaluate(entries.__getitem__))


def _fields(terminals: list[Terminal]) -> list[Field]:
    return [
        source for source in dict.fromkeys(t.access.source for t in terminals) if isinstance(source, Field)
    ]


def _table_name(region: Simplex, basis: Basis) -> str:
    return f"{('line', 'triangle', 'tetrahedron')[region.dim - 1]}_{basis.kind}s_{basis.degree}"
