"""Faces that are computed once for both their cells. For C alone, where batches run one after another."""

from dataclasses import replace

import pymbolic.primitives as p

from rheodg.codegen.cells.tensor.face_points import FacePoints, Sides, alike, trace_kinds, trace_shape
from rheodg.codegen.cells.tensor.faces import FaceIntegrals, trace_weights, traces_of_line
from rheodg.codegen.language.operators import IS_INTERIOR
from rheodg.codegen.language.terminals import Field
from rheodg.codegen.lowering.program import Array, Expression


class SharedFaces(FaceIntegrals):
    """Half of the faces only take their fluxes over, so a cell finds its traces face by face."""

    def write_from(self, values: dict[Field, Array]) -> None:
        program, group = self.program, self.group
        assert group.two_sided
        (test,) = (field for field in self.traces if field.is_test)
        handover = program.argument("handover", "handover", self.traces[test].shape[1:])
        for side in self._each_side():
            place, fluxes = self.place, {(test, False): self.traces[test].part(side)}
            taken, boundary = place.index("taken_row"), place.index("boundary_row")
            self.place = replace(place, boundary_row=boundary)
            is_busy = p.LogicalOr((p.Comparison(taken, "<", 0), p.Comparison(boundary, ">=", 0)))
            own = self._own_traces(values, is_busy) | fluxes
            program.label("An earlier batch may have left this face's fluxes")
            with program.when(taken, ">=", 0, share=1 / 2):
                self._take_over(fluxes[test, False], handover, taken)
            with program.when(taken, "<", 0, share=1 / 2):
                both = own | self._exterior_traces()
                program.label("A later batch may take its fluxes from here")
                given = place.index("given_row")
                with program.when(given, ">=", 0):
                    theirs = {(test, True): handover.part(given)}
                    FacePoints(self.place, group.two_sided, both | theirs, self.tested).write()
                with program.when(given, "<", 0, share=0):
                    FacePoints(self.place, group.interior, both, self.tested).write()
            if group.boundary.results:
                program.label("Lanes on the boundary")
                with program.when(boundary, ">=", 0, share=0):
                    FacePoints(self.place, group.boundary, own, self.tested, adds=True).write()

    def _own_traces(self, values: dict[Field, Array], condition: Expression) -> Sides:
        program, place = self.program, self.place
        needs = {field: kinds for field in values if (kinds := trace_kinds(field, self.group.inputs))}
        program.label("On this side: [value, outward derivative][component][point]")
        own: Sides = {}
        for field, kinds in needs.items():
            own[field, False] = program.scratch(f"{field.name}_traces", trace_shape(field, kinds, self.grid))
        with program.when(program.let("needs_traces", condition, integer=True), ">", 0, share=1 / 2):
            count = max((array.shape[0] for array in own.values()), default=0)
            weights = trace_weights(program, place.points, place.side, range(count))
            for axis in place.each_axis():
                for field, by_component in needs.items():
                    for run, used in alike(by_component):
                        with program.loop("c", run) as c, program.loops("pq", self.grid) as point:
                            wanted = {kind: weights[kind] for kind in used}
                            traces = traces_of_line(program, values[field].part(c), axis, point, wanted)
                            for kind, trace in traces.items():
                                program.store(own[field, False].at(kind, c, *point), trace)
        return own

    def _take_over(self, fluxes: Array, handover: Array, taken: Expression) -> None:
        """The row itself serves, unless something will write to it before the axis is integrated."""
        program, place = self.program, self.place
        opposite = replace(place, face=p.flattened_sum((2 * place.axis, 1, -place.side)))
        is_left_alone = p.LogicalAnd(
            (
                p.Comparison(place.boundary_row, "<", 0),
                p.Comparison(opposite.topology("given_row"), "!=", taken),
            )
        )
        is_interior = program.let("is_interior", place.load(IS_INTERIOR))
        row = handover.part(taken).whole
        program.call("take_over", fluxes.whole, row, self._source_lane(), is_interior, is_left_alone)
