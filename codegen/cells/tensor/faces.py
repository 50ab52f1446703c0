"""The face part of a form's action: where the other side's traces come from, and where the fluxes go."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pymbolic.primitives as p

from rheodg.codegen.cells.sums import combination
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.contraction import runs, transform
from rheodg.codegen.cells.tensor.face_points import FacePoints, Sides, trace_kind
from rheodg.codegen.cells.tensor.groups import FaceGroup
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.terminals import Field
from rheodg.codegen.lowering.convention import inbox_name
from rheodg.codegen.lowering.flux import Flux
from rheodg.codegen.lowering.program import LANE, Array, Expression, Program

KINDS = ("value", "slope")
Weights = dict[int, list[Expression]]  # by the kind of trace


def trace_weights(program: Program, count: int, side: Expression, kinds: range) -> Weights:
    """What the points on a line, but for the first, contribute to its traces at one end."""
    if count == 1:
        return {kind: [] for kind in kinds}
    table = program.table(f"trace_weights_{count}", tables.traces(count))
    return {
        k: [program.let(f"{KINDS[k]}_weight", table.at(k, side, i)) for i in range(1, count)] for k in kinds
    }


def traces_of_line(
    program: Program, nodal: Array, axis: int, point: Sequence, weights: Weights, lane: Expression = LANE
) -> dict[int, Expression]:
    """By differences from the first point, which saves its products."""
    first, *rest = (nodal.at(*point[:axis], i, *point[axis:], lane=lane) for i in range(nodal.shape[axis]))
    first = program.let("first", first) if rest else first
    rises = [program.let("rise", combination((1, -1), (entry, first))) for entry in rest]
    traces = {}
    for kind, row in weights.items():
        terms = [first] * (kind == 0) + list(map(p.Product, zip(row, rises, strict=True)))
        traces[kind] = program.let(KINDS[kind], combination([1] * len(terms), terms))
    return traces


class FaceIntegrals:
    """The two faces of `place.axis`, one after the other."""

    def __init__(
        self, place: CubePlace, group: FaceGroup, traces: dict[Field, Array], inbox_kinds: dict, is_simd: bool
    ) -> None:
        self.place, self.group, self.traces, self.program = place, group, traces, place.program
        self.grid, self.inbox_kinds = (place.points,) * (place.dim - 1), inbox_kinds
        self.is_simd = is_simd
        self.tested = {(trace_kind(test), test.access.component) for test in group.tests}

    def write(self) -> None:
        program, group = self.program, self.group
        for side in self._each_side():
            self.own: Sides = {(field, False): array.part(side) for field, array in self.traces.items()}
            # Fluxes may overwrite traces, so the boundary's wait until the interior has read its own.
            waiting = self._on_boundary() if group.boundary.results else {}
            self._points(group.interior, self._exterior_traces())
            for key, fluxes in waiting.items():
                with program.when(self.place.boundary_row, ">=", 0, share=0):
                    for entry in self._tested_entries():
                        program.store(self.own[key].at(*entry), fluxes.at(*entry), add=True)

    def _each_side(self) -> Iterator[Expression]:
        self.program.label("The faces at both ends of the axis")
        with self.program.loop("side", range(2)) as side:
            face = self.program.let("face", p.flattened_sum((2 * self.place.axis, side)), integer=True)
            self.place = replace(self.place, face=face, side=side)
            yield side

    def _points(self, flux: Flux, others: Sides) -> None:
        FacePoints(self.place, flux, self.own | others, self.tested).write()

    def _tested_entries(self) -> Iterator[tuple[Expression, ...]]:
        """Loops over the fluxes of a face."""
        for kind in (0, 1):
            for run in runs(component for its_kind, component in self.tested if its_kind == kind):
                with self.program.loop("c", run) as c, self.program.loops("pq", self.grid) as point:
                    yield kind, c, *point

    def _on_boundary(self) -> Sides:
        program = self.program
        program.label("Lanes on the boundary")
        row = self.place.index("boundary_row")
        self.place = replace(self.place, boundary_row=row)
        tests = [key for key in self.own if key[0].is_test and self.tested]
        waiting = {key: program.scratch("boundary_fluxes", self.own[key].shape) for key in tests}
        with program.when(row, ">=", 0, share=0):
            self._points(self.group.boundary, waiting)
        return waiting

    def _source_lane(self) -> Expression:
        lanes = self.place.topology("neighbour_lane", laned=True)
        return self.program.let("source_lane", lanes, integer=True)

    def _exterior_traces(self) -> Sides:
        program, place = self.program, self.place
        needs: dict[Field, set[tuple[int, int]]] = defaultdict(set)
        for terminal in self.group.inputs:
            if isinstance(field := terminal.access.source, Field) and terminal.access.exterior:
                needs[field].add((trace_kind(terminal), terminal.access.component))
        if not needs:
            return {}
        program.label("Traces from the other side: [value, outward derivative][component][point]")
        neighbour = program.let("other_batch", place.topology("neighbour"), integer=True)
        exterior: Sides = {}
        for field, needed in needs.items():
            count, kinds = field.space.degree + 1, range(1 + max(kind for kind, _ in needed))
            shape = (self.inbox_kinds[field], field.components, *(count,) * (place.dim - 1))
            components = runs({component for _, component in needed})
            exterior[field, True] = nodal = program.scratch(f"{field.name}_exterior", shape)
            with program.when(neighbour, ">=", 0):
                self._read_neighbour(field, neighbour, kinds, components, nodal)
            with program.when(neighbour, "<", 0, share=0):
                row = program.let("row", place.topology("inbox_row"), integer=True)
                inbox = program.argument(inbox_name(field.name), "inbox", shape)
                for run in components:
                    with program.loop("c", run) as c, program.loops("pq", shape[2:]) as point:
                        for kind in kinds:
                            program.store(nodal.at(kind, c, *point), inbox.at(row, kind, c, *point))
            if count != place.points:
                exterior[field, True] = program.scratch(
                    f"{field.name}_exterior_values", (*shape[:2], *self.grid)
                )
                table = tables.values(tables.gauss(count)[0], tables.gauss(place.points)[0])
                for run in components:
                    with program.loop("kind", kinds) as kind, program.loop("c", run) as c:
                        transform(program, table, nodal.part(kind, c), exterior[field, True].part(kind, c))
        return exterior

    def _read_neighbour(
        self, field: Field, neighbour: Expression, kinds: range, components: list[range], target: Array
    ) -> None:
        program, place, count = self.program, self.place, field.space.degree + 1
        nodal = program.argument(field.name, "field", (field.components, *(count,) * place.dim))
        lane, weights = self._source_lane(), trace_weights(program, count, 1 - place.side, kinds)
        read = LANE if self.is_simd else lane  # a vector is shuffled afterwards, and only if it must be
        for axis in place.each_axis():
            for run in components:
                with program.loop("c", run) as c, program.loops("pq", (count,) * (place.dim - 1)) as point:
                    traces = traces_of_line(program, nodal.part(neighbour, c), axis, point, weights, read)
                    for kind, value in traces.items():
                        program.store(target.at(kind, c, *point), value)
        if self.is_simd:
            program.call("permute_all", target.whole, lane)
