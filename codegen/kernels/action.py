"""A form's action: one pass over each batch, for the cell and all its faces, writing each result once.

All work happens on the grid of Gauss points. A field of lower degree is first interpolated to it, and a
test function of lower degree is applied last. In between, derivatives and traces are one sweep an axis.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rheodg.codegen import tables
from rheodg.codegen.contraction import contract, line, lines_along, runs, transform
from rheodg.codegen.form import Form
from rheodg.codegen.kernels.batch import Place, lower_all, open_batch
from rheodg.codegen.kernels.faces import FaceIntegrals, trace_kind
from rheodg.codegen.options import Options
from rheodg.codegen.pointwise import Pointwise
from rheodg.codegen.program import Array, Expression, Program
from rheodg.codegen.terminals import REFERENCE, Field, Terminal

SLOPE = -1  # beside the kinds of traces: 0 for values, 1 for outward derivatives
Needs = dict[int, set[int]]  # component: kinds


def action(name: str, form: Form, options: Options, add: bool) -> Program:
    return _Action(name, form, options, add).program


class _Action:
    def __init__(self, name: str, form: Form, options: Options, add: bool) -> None:
        self.program, batch = open_batch(name, options)
        for parameter in form.parameters:
            self.program.parameter(parameter)
        self.dim, self.points = form.dimension, form.quadrature
        self.place = Place(self.program, self.dim, self.points, batch)
        self.cell, self.groups = lower_all(form, options)
        self.grid = (self.points,) * self.dim
        self.values: dict[Field, Array] = {}
        self.gradients: dict[Field, Array] = {}
        self.traces: dict[Field, Array] = {}

        face_inputs = [(group.axes, group.inputs) for group in self.groups]
        for field in form.fields:
            if not field.is_test:
                self._evaluate(field, face_inputs)
        if test := form.test:
            self._allocate_fluxes(test)
        self._cell_points()
        for group in self.groups:
            FaceIntegrals(self.place, group, self.traces).write()
        if test:
            self._integrate(test, add)

    def _needs(self, field: Field, axis: int, cell: Iterable[Terminal], faces: list) -> Needs:
        """The rows that the sweep along an axis needs."""
        needs: Needs = defaultdict(set)
        for terminal in cell:
            if terminal.access.source == field and terminal.access.derivative == REFERENCE[axis]:
                needs[terminal.access.component].add(SLOPE)
        for axes, on_faces in faces:
            for terminal in on_faces if axis in axes else ():
                if terminal.access.source == field and not terminal.access.exterior:
                    needs[terminal.access.component].add(trace_kind(terminal))
        return needs

    def _sweeps(self, needs: Needs, components: Iterable[int]) -> list[tuple[range, list[int]]]:
        alike = defaultdict(list)
        for component in components:
            alike[tuple(sorted(needs.get(component, ())))].append(component)
        return [(run, list(kinds)) for kinds, members in alike.items() for run in runs(members)]

    def _table(self, kinds: list[int]) -> np.ndarray:
        nodes = tables.gauss(self.points)[0]
        rows = (
            tables.slopes(nodes, nodes) if kind == SLOPE else tables.traces(self.points)[kind]
            for kind in kinds
        )
        return np.vstack(list(rows))

    def _lines(self, field: Field, kinds: list[int], axis: int, c: Expression, others: tuple) -> list[list]:
        """Where the rows of `_table` are kept."""
        return [
            line(self.gradients[field].part(axis, c), axis, others)
            if kind == SLOPE
            else [self.traces[field].at(2 * axis + side, kind, c, *others) for side in (0, 1)]
            for kind in kinds
        ]

    def _interpolation(self, field: Field) -> np.ndarray | None:
        space = field.space
        if space.nodes == "gauss" and space.degree + 1 == self.points:
            return None
        return tables.values(tables.nodes(space.nodes, space.degree + 1), tables.gauss(self.points)[0])

    def _allocate(self, field: Field, needs: list[Needs], stems: tuple[str, str]) -> None:
        kinds = {kind for along_axis in needs for kinds in along_axis.values() for kind in kinds}
        if SLOPE in kinds and field not in self.gradients:
            self.gradients[field] = self.program.scratch(stems[0], (self.dim, field.components, *self.grid))
        if kinds - {SLOPE} and field not in self.traces:
            shape = (2 * self.dim, 1 + max(kinds), field.components, *self.grid[1:])
            self.traces[field] = self.program.scratch(stems[1], shape)

    def _evaluate(self, field: Field, face_inputs: list) -> None:
        program, name = self.program, field.name
        nodal_shape = (field.components, *(field.space.degree + 1,) * self.dim)
        needs = [self._needs(field, axis, self.cell.inputs, face_inputs) for axis in range(self.dim)]
        used = {t.access.component for t in self.cell.inputs if t.access.source == field}.union(*needs)
        if not used:
            return
        self.values[field] = nodal = program.argument(name, "field", nodal_shape).part(self.place.batch)
        if (table := self._interpolation(field)) is not None:
            program.label(f"Interpolate {name} to the Gauss points: [component][point]")
            self.values[field] = program.scratch(f"{name}_values", (field.components, *self.grid))
            for run in runs(used):
                with program.loop("c", run) as c:
                    transform(program, table, nodal.part(c), self.values[field].part(c))
        if any(needs):
            program.label(
                f"Reference gradient of {name}: [axis][component][point], "
                "and its traces: [face][value, outward derivative][component][point]"
            )
        self._allocate(field, needs, (f"{name}_gradient", f"{name}_traces"))
        for axis, needed in enumerate(needs):
            for run, kinds in self._sweeps(needed, needed):
                with program.loop("c", run) as c, lines_along(program, self.grid, axis) as others:
                    results = contract(
                        program, self._table(kinds), [line(self.values[field].part(c), axis, others)]
                    )
                    targets = [
                        entry for entries in self._lines(field, kinds, axis, c, others) for entry in entries
                    ]
                    for target, result in zip(targets, results, strict=True):
                        program.store(target, result)

    def _test_needs(self, test: Field) -> list[Needs]:
        face_tests = [(group.axes, group.tests) for group in self.groups]
        return [self._needs(test, axis, self.cell.results, face_tests) for axis in range(self.dim)]

    def _allocate_fluxes(self, test: Field) -> None:
        """Fluxes overwrite a field's gradient and traces if those fit, which halves the working set."""
        needs = self._test_needs(test)
        kinds = 1 + max((max(kinds) for needed in needs for kinds in needed.values()), default=0)
        self.program.label("Fluxes take the layout, and if they can the place, of a gradient and its traces")
        for field, array in list(self.gradients.items()):
            if field.components == test.components:
                self.gradients[test] = array
        for field, array in list(self.traces.items()):
            if field.components == test.components and (array.shape[1] or 0) >= kinds:
                self.traces[test] = array
        self._allocate(test, needs, ("cell_fluxes", "face_fluxes"))
        self.values[test] = self.program.scratch("integrals", (test.components, *self.grid))

    def _cell_points(self) -> None:
        if not self.cell.results:
            return
        program = self.program
        program.label("The cell's quadrature points")
        pointwise = Pointwise(program, self.cell)
        pointwise.prepare(self.place.load)
        with program.loops("ijk", self.grid) as point:
            place = replace(self.place, point=point)

            def entry(symbol: Terminal) -> Expression:
                if not (isinstance(symbol, Terminal) and isinstance(field := symbol.access.source, Field)):
                    return place.load(symbol)
                if direction := symbol.access.derivative:
                    return self.gradients[field].at(
                        REFERENCE.index(direction), symbol.access.component, *point
                    )
                return self.values[field].at(symbol.access.component, *point)

            for target, value in pointwise.evaluate(entry, {}).items():
                program.store(entry(target), value)

    def _integrate(self, test: Field, add: bool) -> None:
        program, needs = self.program, self._test_needs(test)
        nodal_shape = (test.components, *(test.space.degree + 1,) * self.dim)
        result = program.argument("result", "result", nodal_shape).part(self.place.batch)
        table, integrals = self._interpolation(test), self.values[test]
        started = {t.access.component for t in self.cell.results if t.is_test and not t.access.derivative}
        program.label("Integrate the fluxes against the test functions' derivatives and traces")
        for axis, needed in enumerate(needs):
            finishing = axis == self.dim - 1 and table is None
            members = range(test.components) if axis == self.dim - 1 else list(needed)
            for continues in (True, False):
                for run, kinds in self._sweeps(needed, [c for c in members if (c in started) == continues]):
                    if continues and not kinds and not finishing:
                        continue
                    with program.loop("c", run) as c, lines_along(program, self.grid, axis) as others:
                        sums: list[Expression] = [0.0] * self.points
                        if kinds:
                            sums = contract(
                                program, self._table(kinds).T, self._lines(test, kinds, axis, c, others)
                            )
                        partial = line(integrals.part(c), axis, others)
                        for i, target in enumerate(
                            line(result.part(c), axis, others) if finishing else partial
                        ):
                            if finishing and continues:
                                program.store(target, partial[i] + sums[i], add)
                            else:
                                program.store(target, sums[i], add if finishing else continues)
            started |= set(members)
        if table is not None:
            program.label("From the Gauss points to the test functions' own nodes")
            with program.loop("c", range(test.components)) as c:
                transform(program, table.T, integrals.part(c), result.part(c), add)
