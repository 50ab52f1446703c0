"""A form's action on quadrilaterals and hexahedra.

All work happens on the grid of Gauss points. A field of lower degree is first interpolated to it, and a
test function of lower degree is applied last. In between, the axes take turns: each has its pair of faces
and one sweep that integrates along it, so that what it leaves for itself stays in the first-level cache.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.sums import combination
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.cell_points import PointFluxes
from rheodg.codegen.cells.tensor.contraction import contract, line, lines_along, runs, transform
from rheodg.codegen.cells.tensor.face_points import alike, trace_kind, trace_kinds, trace_shape
from rheodg.codegen.cells.tensor.faces import FaceIntegrals
from rheodg.codegen.cells.tensor.fetching import look_ahead
from rheodg.codegen.cells.tensor.groups import FaceGroup, lower_all
from rheodg.codegen.cells.tensor.handover import SharedFaces
from rheodg.codegen.cells.tensor.lines import LineFluxes, split_by_axis
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Field
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import Array, Expression, Program


class CubeAction:
    def __init__(self, place: Place, form: Form, options: Options, add: bool) -> None:
        self.program, self.test, self.adds = place.program, form.test, add
        self.place, self.grid = CubePlace.of(place), (place.points,) * place.dim
        self.is_simd = options.target == "c"
        self.flux, self.groups = lower_all(form, options, hands_over=self.is_simd)
        self.parts = split_by_axis(self.flux, place.dim) if options.geometry == "cartesian" else {}

        inputs = self.flux.inputs + [terminal for group in self.groups for terminal in group.inputs]
        own = [terminal for terminal in inputs if terminal.is_field and not terminal.access.exterior]
        self.values: dict[Field, Array] = {}
        for field in form.fields:
            if used := {terminal.access.component for terminal in own if terminal.access.source == field}:
                self.values[field] = self._at_gauss_points(field, used)
        self.started: set[int] = set()  # components whose integrals hold something
        if self.test:
            self._allocate_integrals(self.test, add)

    def in_cell(self) -> None:
        """Only finds the fluxes: each axis integrates its own, with those of its faces."""
        self.cell: LineFluxes | PointFluxes
        if self.parts:
            self.cell = LineFluxes(self.place, self.parts, self.values)
        else:
            self.cell = PointFluxes(self.place, self.flux, self.values, self.started)

    def on_faces(self) -> None:
        self._allocate_traces()
        for group in self.groups:
            self._along_axes(group)

    def finish(self) -> None:
        if not (test := self.test):
            return
        program, integrals = self.program, self.values[test]
        for run in runs(set(range(test.components)) - self.started):
            with program.loop("c", run) as c, program.loops("ijk", self.grid) as point:
                program.store(integrals.at(c, *point), 0.0)
        if (table := self._interpolation(test)) is not None:
            program.label("From the Gauss points to the test functions' own nodes")
            with program.loop("c", range(test.components)) as c:
                transform(program, table.T, integrals.part(c), self._nodal(test).part(c), self.adds)

    def look_ahead(self) -> None:
        look_ahead(self.place, self.groups)

    def _nodal(self, field: Field) -> Array:
        shape = (field.components, *(field.space.degree + 1,) * self.place.dim)
        if field.is_test:
            return self.program.argument("result", "result", shape).part(self.place.batch)
        return self.program.argument(field.name, "field", shape).part(self.place.batch)

    def _interpolation(self, field: Field) -> np.ndarray | None:
        space, points = field.space, self.place.points
        if space.nodes != "lobatto" and space.degree + 1 == points:
            return None
        return tables.values(tables.nodes(space.nodes, space.degree + 1), tables.gauss(points)[0])

    def _at_gauss_points(self, field: Field, components: set[int]) -> Array:
        program, nodal, table = self.program, self._nodal(field), self._interpolation(field)
        if table is None:
            return nodal
        program.label(f"Interpolate {field.name} to the Gauss points: [component][point]")
        values = program.scratch(f"{field.name}_values", (field.components, *self.grid))
        for run in runs(components):
            with program.loop("c", run) as c:
                transform(program, table, nodal.part(c), values.part(c))
        return values

    def _allocate_integrals(self, test: Field, add: bool) -> None:
        if self._interpolation(test) is None:
            self.values[test] = self._nodal(test)
            self.started.update(range(test.components) if add else ())
        else:
            self.program.label(
                "Integrals against the Lagrange functions of the Gauss points: [component][point]"
            )
            self.values[test] = self.program.scratch("integrals", (test.components, *self.grid))

    def _allocate_traces(self) -> None:
        """Fluxes overwrite a field's traces if those fit, which halves the working set."""
        self.traces: dict[Field, Array] = {}
        # The axes share an inbox, so it holds what any of them reads.
        self.inbox_kinds: dict[object, int] = defaultdict(int)
        for terminal in (t for group in self.groups for t in group.inputs if t.access.exterior):
            source = terminal.access.source
            self.inbox_kinds[source] = max(self.inbox_kinds[source], 1 + trace_kind(terminal))
        terminals = [t for group in self.groups if not group.two_sided for t in (*group.inputs, *group.tests)]
        for field in sorted(self.values, key=lambda field: field.is_test):
            if not (kinds := trace_kinds(field, terminals)):
                continue
            if not self.traces:
                self.program.label("On a pair of faces: [side][value, outward derivative][component][point]")
            shape = (2, *trace_shape(field, kinds, self.grid[1:]))
            fitting = [array for array in self.traces.values() if field.is_test and array.shape == shape]
            name = "face_fluxes" if field.is_test else f"{field.name}_traces"
            self.traces[field] = fitting[0] if fitting else self.program.scratch(name, shape)

    def _along_axes(self, group: FaceGroup) -> None:
        program = self.program
        if not (group.has_terms or self.test):
            return
        with program.loop("axis", group.axes) as axis:
            place = replace(self.place, axis=axis)
            traces = self.traces
            if group.two_sided:
                traces = self._shared_fluxes()
                SharedFaces(place, group, traces, self.inbox_kinds, self.is_simd).write_from(self.values)
            elif group.has_terms:
                for known_axis in place.each_axis():
                    self._own_traces(group, known_axis)
                FaceIntegrals(place, group, traces, self.inbox_kinds, self.is_simd).write()
            if self.test:
                for known_axis in place.each_axis():
                    self._integrate(self.test, group, known_axis, traces)

    def _shared_fluxes(self) -> dict[Field, Array]:
        """Their shape is alike on all axes, as those share the handover's rows."""
        assert self.test
        kinds = trace_kinds(self.test, (test for group in self.groups for test in group.tests))
        self.program.label("Fluxes on a pair of faces: [side][value, outward derivative][component][point]")
        return {self.test: self.program.scratch("fluxes", (2, *trace_shape(self.test, kinds, self.grid[1:])))}

    def _own_traces(self, group: FaceGroup, axis: int) -> None:
        program, table = self.program, tables.traces(self.place.points)
        for field, values in self.values.items():
            for run, kinds in alike(trace_kinds(field, group.inputs)):
                program.label(f"Axis {axis}: the traces of {field.name}")
                with program.loop("c", run) as c, lines_along(program, self.grid, axis) as others:
                    rows = np.vstack([table[kind] for kind in kinds])
                    traces = contract(program, rows, [line(values.part(c), axis, others)])
                    targets = [
                        entry for ends in _ends(self.traces[field], kinds, c, others) for entry in ends
                    ]
                    for target, trace in zip(targets, traces, strict=True):
                        program.store(target, trace)

    def _integrate(self, test: Field, group: FaceGroup, axis: int, traces: dict[Field, Array]) -> None:
        program, cell, points = self.program, self.cell, self.place.points
        on_faces, in_cell = trace_kinds(test, group.tests), cell.begin(axis)
        traits = {c: (on_faces.get(c, ()), in_cell.get(c), c in self.started) for c in {*on_faces, *in_cell}}
        for run, (kinds, part, continues) in alike(traits):
            program.label(f"Axis {axis}: integrate the fluxes against the test functions")
            if part is not None:
                cell.prepare(part)
            with program.loop("c", run) as c, lines_along(program, self.grid, axis) as others:
                # The faces' fluxes are at hand first, so the sums begin with them.
                ends = _ends(traces[test], kinds, c, others) if kinds else []
                terms = list(zip(tables.traces(points)[list(kinds)], ends))
                terms += [] if part is None else cell.fluxes(part, axis, c, others)
                sums = _integrals(program, terms)
                for target, value in zip(line(self.values[test].part(c), axis, others), sums, strict=True):
                    program.store(target, value, continues)
        self.started.update(traits)


def _ends(traces: Array, kinds: tuple[int, ...], c: Expression, point: tuple) -> list[list]:
    """The traces at both ends of a line of points."""
    return [[traces.at(side, kind, c, *point) for side in (0, 1)] for kind in kinds]


def _integrals(program: Program, terms: list[tuple[np.ndarray, list[Expression]]]) -> list[Expression]:
    """Each term is a table [point, test function], or the diagonal of one, and the fluxes at its points."""
    columns = [
        list(map(combination, table[:, None], zip(fluxes))) for table, fluxes in terms if table.ndim == 1
    ]
    if dense := [(table, fluxes) for table, fluxes in terms if table.ndim == 2]:
        blocks, lines = zip(*dense, strict=True)
        columns.insert(0, contract(program, np.vstack(blocks).T, lines))
    return [combination([1] * len(entries), entries) for entries in zip(*columns, strict=True)]
