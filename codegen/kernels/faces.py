"""The face part of a form's action: from the cell's own traces to the fluxes through its faces."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import pymbolic.primitives as p
import sympy as sp

from rheodg.codegen import tables
from rheodg.codegen.contraction import contract, line, lines_along, runs, sweep, transform
from rheodg.codegen.convention import inbox_name
from rheodg.codegen.flux import Flux, coefficients, is_linear
from rheodg.codegen.kernels.batch import FaceGroup, Place
from rheodg.codegen.pointwise import Pointwise
from rheodg.codegen.program import LANE, Array, Expression, Program
from rheodg.codegen.terminals import OUTWARD, TANGENTIAL, Field, Terminal


def trace_kind(terminal: Terminal) -> int:
    """The trace that a terminal comes from: 0 for values and tangential derivatives, 1 for outward ones."""
    return int(terminal.access.derivative == OUTWARD)


def trace_weights(program: Program, count: int, side: Expression, kinds: range) -> list[list[Expression]]:
    """[kind][point]: what the points on a line contribute to its traces at one end."""
    table, names = program.table(f"trace_weights_{count}", tables.traces(count)), ("value", "slope")
    return [[program.let(f"{names[k]}_weight", table.at(k, side, i)) for i in range(count)] for k in kinds]


def traces_of_line(
    program: Program, nodal: Array, axis: int, point: Sequence, weights: list[list], lane: Expression = LANE
) -> list[Expression]:
    entries = [nodal.at(*point[:axis], i, *point[axis:], lane=lane) for i in range(len(weights[0]))]
    sums = [p.Sum(tuple(map(p.Product, zip(row, entries, strict=True)))) for row in weights]
    return [program.let(name, total) for name, total in zip(("value", "slope"), sums)]


class FaceIntegrals:
    """The two faces of `place.axis`, one after the other."""

    def __init__(self, place: Place, group: FaceGroup, traces: dict[Field, Array], inbox_kinds: dict) -> None:
        self.place, self.group, self.traces, self.program = place, group, traces, place.program
        self.grid, self.inbox_kinds = (place.points,) * (place.dim - 1), inbox_kinds
        self.interior, self.summed = _with_sides_summed(group.interior)
        self.exterior: dict[Field, Array] = {}
        self.tangential: dict[tuple[Field, bool], Array] = {}

    def write(self) -> None:
        program, group, axis = self.program, self.group, self.place.axis
        program.label("The faces at both ends of the axis")
        with program.loop("side", range(2)) as side:
            face = program.let("face", p.flattened_sum((2 * axis, side)), integer=True)
            self.place = replace(self.place, face=face, side=side)
            self._allocate_tangential([*self.interior.inputs, *group.boundary.inputs, *group.tests])
            # Fluxes may overwrite traces, so the boundary's wait until the interior has read its own.
            on_boundary = self._boundary_points() if group.boundary.results else []
            self._exterior_traces()
            self._interior_points()
            self._add_boundary_fluxes(on_boundary)
            self._integrate_along_face()

    def _trace(self, field: Field, exterior: bool) -> Array:
        return self.exterior[field] if exterior else self.traces[field].part(self.place.side)

    def _exterior_traces(self) -> None:
        program, place = self.program, self.place
        needs: dict[Field, set[tuple[int, int]]] = defaultdict(set)
        for terminal in self.group.inputs:
            if isinstance(field := terminal.access.source, Field) and terminal.access.exterior:
                needs[field].add((trace_kind(terminal), terminal.access.component))
        if not needs:
            return
        program.label("Traces from the other side: [value, outward derivative][component][point]")
        neighbour = program.let("other_batch", place.topology("neighbour"), integer=True)
        for field, needed in needs.items():
            count, kinds = field.space.degree + 1, range(1 + max(kind for kind, _ in needed))
            shape = (self.inbox_kinds[field], field.components, *(count,) * (place.dim - 1))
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
        weights = trace_weights(program, count, 1 - place.side, kinds)
        for axis in place.each_axis():
            for run in components:
                with program.loop("c", run) as c, program.loops("pq", (count,) * (place.dim - 1)) as point:
                    traces = traces_of_line(program, nodal.part(neighbour, c), axis, point, weights, lane)
                    for kind, value in enumerate(traces):
                        program.store(self.exterior[field].at(kind, c, *point), value)

    def _allocate_tangential(self, terminals: Iterable[Terminal]) -> None:
        """Fluxes overwrite derivatives if those fit."""
        for terminal in _tangential(terminals):
            field, exterior = terminal.access.source, terminal.access.exterior
            assert isinstance(field, Field)
            if (field, exterior) in self.tangential:
                continue
            if not self.tangential:
                self.program.label("Derivatives along the face, and their fluxes: [axis][component][point]")
            shape = (len(self.grid), field.components, *self.grid)
            fitting = [array for array in self.tangential.values() if field.is_test and array.shape == shape]
            name = (
                "tangential_fluxes" if field.is_test else f"{field.name}{'_exterior' * exterior}_tangential"
            )
            self.tangential[field, exterior] = fitting[0] if fitting else self.program.scratch(name, shape)

    def _along_face(self, terminals: list[Terminal]) -> Iterator[tuple[Field, bool, int, Expression]]:
        """Loops over the components of each field and side that is differentiated along each axis."""
        needs: dict[tuple[Field, bool], dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for access in (terminal.access for terminal in terminals):
            assert isinstance(access.source, Field)
            needs[access.source, access.exterior][TANGENTIAL.index(access.derivative)].add(access.component)
        for (field, exterior), axes in needs.items():
            for axis, components in sorted(axes.items()):
                for run in runs(components):
                    with self.program.loop("c", run) as c:
                        yield field, exterior, axis, c

    def _differentiate(self, terminals: list[Terminal], both_sides: bool = False) -> None:
        program, slopes = self.program, tables.collocation_slopes(self.place.points)
        if terminals:
            program.label("Derivatives along the face" + ", of the sum of both sides" * both_sides)
        for field, exterior, axis, c in self._along_face(terminals):
            with lines_along(program, self.grid, axis) as others:
                values = line(self._trace(field, exterior).part(0, c), axis, others)
                if both_sides:
                    theirs = line(self._trace(field, True).part(0, c), axis, others)
                    values = [program.let("both", own + other) for own, other in zip(values, theirs)]
                targets = line(self.tangential[field, exterior].part(axis, c), axis, others)
                for target, value in zip(targets, contract(program, slopes, [values]), strict=True):
                    program.store(target, value)

    def _integrate_along_face(self) -> None:
        slopes = tables.collocation_slopes(self.place.points)
        if tests := _tangential(self.group.tests):
            self.program.label("Integrate along the face")
        for field, _, axis, c in self._along_face(tests):
            fluxes, values = self.tangential[field, False].part(axis, c), self._trace(field, False).part(0, c)
            sweep(self.program, slopes.T, axis, fluxes, values, add=True)

    def _entry(self, place: Place, symbol: sp.Symbol) -> Expression:
        if not (isinstance(symbol, Terminal) and isinstance(field := symbol.access.source, Field)):
            return place.load(symbol)
        access = symbol.access
        if access.derivative in TANGENTIAL:
            array = self.tangential[field, access.exterior].part(TANGENTIAL.index(access.derivative))
        else:
            array = self._trace(field, access.exterior).part(trace_kind(symbol))
        return array.at(access.component, *place.point)

    def _interior_points(self) -> None:
        program, flux, summed = self.program, self.interior, self.summed
        self._differentiate([terminal for terminal in _tangential(flux.inputs) if terminal not in summed])
        self._differentiate(summed, both_sides=True)
        if not (flux.results or self.group.tests):
            return
        program.label("The face's quadrature points")
        pointwise = Pointwise(program, flux)
        pointwise.prepare(self.place.load)
        with program.loops("pq", self.grid) as point:
            entry = partial(self._entry, replace(self.place, point=point))
            fluxes = pointwise.evaluate(entry)
            for test in self.group.tests:
                for target in (test, test.along("")) if test.access.derivative in TANGENTIAL else (test,):
                    fluxes.setdefault(target, 0.0)
            for target, value in fluxes.items():
                program.store(entry(target), value)

    def _boundary_points(self) -> list[tuple[Terminal, Array]]:
        program, flux = self.program, self.group.boundary
        program.label("Lanes on the boundary")
        row = program.let("row_on_boundary", self.place.topology("boundary_row"), integer=True)
        place = self.place = replace(self.place, boundary_row=row)
        waiting = {
            t: program.scratch(f"boundary_flux_{t.name}", self.grid) for t in flux.results if t.is_test
        }
        with program.when(row, ">=", 0, share=0):
            self._differentiate(_tangential(flux.inputs))
            pointwise = Pointwise(program, flux)
            pointwise.prepare(place.load)
            with program.loops("pq", self.grid) as point:
                entry = partial(self._entry, replace(place, point=point))
                for target, value in pointwise.evaluate(entry).items():
                    program.store(waiting[target].at(*point) if target.is_test else entry(target), value)
        return list(waiting.items())

    def _add_boundary_fluxes(self, waiting: list[tuple[Terminal, Array]]) -> None:
        program = self.program
        if waiting:
            with (
                program.when(self.place.boundary_row, ">=", 0, share=0),
                program.loops("pq", self.grid) as point,
            ):
                for test, fluxes in waiting:
                    target = self._entry(replace(self.place, point=point), test)
                    program.store(target, fluxes.at(*point), add=True)


def _tangential(terminals: Iterable[Terminal]) -> list[Terminal]:
    return [terminal for terminal in terminals if terminal.access.derivative in TANGENTIAL]


def _with_sides_summed(flux: Flux) -> tuple[Flux, list[Terminal]]:
    """Lets a derivative along the face stand for its sum over both sides, if nothing else of them counts."""
    theirs = [terminal for terminal in _tangential(flux.inputs) if terminal.access.exterior]
    own = [Terminal(replace(terminal.access, exterior=False)) for terminal in theirs]
    if (
        flux.steps
        or not theirs
        or not all(is_linear(value, {*own, *theirs}) for value in flux.results.values())
    ):
        return flux, []
    for value in flux.results.values():
        factors = coefficients(value, own + theirs)
        if any(factors.get(mine) != factors.get(other) for mine, other in zip(own, theirs, strict=True)):
            return flux, []
    zeros = dict.fromkeys(theirs, sp.S.Zero)
    return Flux((), {target: value.xreplace(zeros) for target, value in flux.results.items()}), own
