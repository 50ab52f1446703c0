"""The face part of a form's action: from the cell's own traces to the fluxes through its faces."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pymbolic.primitives as p
import sympy as sp

from rheodg.codegen import tables
from rheodg.codegen.contraction import runs, sweep, transform
from rheodg.codegen.convention import inbox_name
from rheodg.codegen.kernels.batch import FaceGroup, Place
from rheodg.codegen.pointwise import Pointwise
from rheodg.codegen.program import LANE, Array, Expression, Program
from rheodg.codegen.terminals import OUTWARD, TANGENTIAL, Field, Terminal


def trace_kind(terminal: Terminal) -> int:
    """The trace that a terminal comes from: 0 for values and tangential derivatives, 1 for outward ones."""
    return int(terminal.access.derivative == OUTWARD)


def one_trace(
    program: Program,
    nodal: Array,
    axis: int,
    side: Expression,
    kind: int,
    point: Sequence,
    lane: Expression = LANE,
) -> Expression:
    count = nodal.shape[axis] or 0
    table = program.table(f"trace_weights_{count}", tables.traces(count))
    entries = (nodal.at(*point[:axis], i, *point[axis:], lane=lane) for i in range(count))
    return p.Sum(tuple(p.Product((table.at(kind, side, i), entry)) for i, entry in enumerate(entries)))


class FaceIntegrals:
    def __init__(self, place: Place, group: FaceGroup, traces: dict[Field, Array]) -> None:
        self.place, self.group, self.traces, self.program = place, group, traces, place.program
        self.grid = (place.points,) * (place.dim - 1)
        self.exterior: dict[Field, Array] = {}
        self.tangential: dict[tuple[Field, bool], Array] = {}

    def write(self) -> None:
        program, group = self.program, self.group
        program.label(f"Faces {group.faces.start} to {group.faces.stop - 1}")
        with program.loop("face", group.faces) as face:
            self.place = replace(self.place, face=face)
            self._exterior_traces()
            self._tangential(group.inputs, transposed=False)
            self._allocate_tangential(group.tests)
            self._points()
            self._tangential(group.tests, transposed=True)

    def _trace(self, field: Field, exterior: bool) -> Array:
        return self.exterior[field] if exterior else self.traces[field].part(self.place.face)

    def _exterior_traces(self) -> None:
        program, place = self.program, self.place
        needs: dict[Field, set[tuple[int, int]]] = defaultdict(set)
        for terminal in self.group.inputs:
            if isinstance(field := terminal.access.source, Field) and terminal.access.exterior:
                needs[field].add((trace_kind(terminal), terminal.access.component))
        if not needs:
            return
        program.label("Traces from the other side: [value, outward derivative][component][point]")
        neighbour = program.let("neighbour", place.topology("neighbour"), integer=True)
        for field, needed in needs.items():
            count, kinds = field.space.degree + 1, range(1 + max(kind for kind, _ in needed))
            shape = (len(kinds), field.components, *(count,) * (place.dim - 1))
            components = runs({component for _, component in needed})
            self.exterior[field] = nodal = program.scratch(f"{field.name}_exterior", shape)
            with program.when(neighbour, ">=", 0):
                self._read_neighbour(field, neighbour, kinds, components)
            with program.when(neighbour, "<", 0, share=0):
                row = program.let("row", place.topology("inbox_row"), integer=True)
                inbox = program.argument(inbox_name(field.name), "inbox", shape)
                for run in components:
                    with program.loop("c", run) as c, program.loops("pq", shape[2:]) as point:
                        for kind in kinds:
                            program.store(nodal.at(kind, c, *point), inbox.at(row, kind, c, *point))
            if count != place.points:
                self.exterior[field] = program.scratch(
                    f"{field.name}_exterior_values", (*shape[:2], *self.grid)
                )
                table = tables.values(tables.gauss(count)[0], tables.gauss(place.points)[0])
                for run in components:
                    with program.loop("kind", kinds) as kind, program.loop("c", run) as c:
                        transform(program, table, nodal.part(kind, c), self.exterior[field].part(kind, c))

    def _read_neighbour(
        self, field: Field, neighbour: Expression, kinds: range, components: list[range]
    ) -> None:
        program, place, count = self.program, self.place, field.space.degree + 1
        nodal = program.argument(field.name, "field", (field.components, *(count,) * place.dim))
        lane = program.let("source_lane", place.topology("neighbour_lane", laned=True), integer=True)
        side = program.let("other_side", 1 - place.side(), integer=True)

        def read(axis: int) -> None:
            for run in components:
                with program.loop("c", run) as c, program.loops("pq", (count,) * (place.dim - 1)) as point:
                    found = [
                        one_trace(program, nodal.part(neighbour, c), axis, side, k, point, lane)
                        for k in kinds
                    ]
                    for kind, value in enumerate([program.let("trace", value) for value in found]):
                        program.store(self.exterior[field].at(kind, c, *point), value)

        if len(self.group.axes) == 1:
            return read(self.group.axes.start)
        for axis in self.group.axes:
            with program.when(p.FloorDiv(place.face, 2), "==", axis, share=1 / place.dim):
                read(axis)

    def _allocate_tangential(self, terminals: Iterable[Terminal]) -> None:
        for terminal in terminals:
            field, exterior = terminal.access.source, terminal.access.exterior
            if isinstance(field, Field) and terminal.access.derivative in TANGENTIAL:
                if (field, exterior) not in self.tangential:
                    name = (
                        "tangential_fluxes"
                        if field.is_test
                        else f"{field.name}{'_exterior' * exterior}_tangential"
                    )
                    shape = (len(self.grid), field.components, *self.grid)
                    self.tangential[field, exterior] = self.program.scratch(name, shape)

    def _tangential(self, terminals: list[Terminal], transposed: bool) -> None:
        needs = defaultdict(set)
        for access in (terminal.access for terminal in terminals):
            if isinstance(access.source, Field) and access.derivative in TANGENTIAL:
                needs[access.source, access.exterior, TANGENTIAL.index(access.derivative)].add(
                    access.component
                )
        if needs:
            self.program.label("Integrate along the face" if transposed else "Derivatives along the face")
        self._allocate_tangential(terminals)
        nodes = tables.gauss(self.place.points)[0]
        slopes = tables.slopes(nodes, nodes)
        for (field, exterior, axis), components in needs.items():
            for run in runs(components):
                with self.program.loop("c", run) as c:
                    values = self._trace(field, exterior).part(0, c)
                    derivatives = self.tangential[field, exterior].part(axis, c)
                    if transposed:
                        sweep(self.program, slopes.T, axis, derivatives, values, add=True)
                    else:
                        sweep(self.program, slopes, axis, values, derivatives)

    def _points(self) -> None:
        program, group, place = self.program, self.group, self.place
        program.label("The face's quadrature points")
        interior, boundary = Pointwise(program, group.interior), Pointwise(program, group.boundary)
        interior.prepare(place.load)
        if group.boundary.results:
            row = program.let("boundary_row", place.topology("boundary_row"), integer=True)
            place = replace(place, boundary_row=row)
        with program.loops("pq", self.grid) as point:
            place = replace(place, point=point)

            def entry(symbol: sp.Symbol) -> Expression:
                if not (isinstance(symbol, Terminal) and isinstance(field := symbol.access.source, Field)):
                    return place.load(symbol)
                access = symbol.access
                if access.derivative in TANGENTIAL:
                    array = self.tangential[field, access.exterior].part(TANGENTIAL.index(access.derivative))
                else:
                    array = self._trace(field, access.exterior).part(trace_kind(symbol))
                return array.at(access.component, *point)

            # Fluxes may overwrite traces, so the boundary term's are read before anything is stored.
            known = {t: program.let(t.name, entry(t)) for t in group.boundary.inputs if t.is_field}
            fluxes = interior.evaluate(entry, known)
            for test in group.tests:
                for target in (test, test.along("")) if test.access.derivative in TANGENTIAL else (test,):
                    fluxes.setdefault(target, 0.0)
            for target, value in fluxes.items():
                program.store(entry(target), value)
            if group.boundary.results:
                with program.when(place.boundary_row, ">=", 0, share=0):
                    program.label("Lanes on the boundary")
                    boundary.prepare(entry)
                    for target, value in boundary.evaluate(entry, known).items():
                        program.store(entry(target), value, add=target.is_test)
