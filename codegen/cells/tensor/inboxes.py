"""The kernels that post traces to an inbox, for neighbours that cannot read them from the field."""

from math import prod

import pymbolic.primitives as p

from rheodg.codegen.cells.tensor.faces import trace_weights, traces_of_line
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Expression, Program


def _post(
    program: Program, shape: tuple[int, ...], kind: int, c: Expression, index: Expression, value: Expression
) -> None:
    """Each lane writes to its own place in an inbox, whose rows have this shape."""
    inbox = program.argument("inbox", "array", laned=False)
    stride = prod(shape[2:]) * program.lanes
    program.store(inbox.at(p.Sum((p.Product((stride, kind * shape[1] + c)), index))), value)


def send_traces(options: Options, shape: tuple[int, ...]) -> Program:
    """For each listed face of a batch, posts the traces that its neighbours cannot read themselves."""
    program, (kinds, components, *grid) = Program("send_traces", options.precision, options.lanes), shape
    senders = program.argument("senders", "array", (2,), "int", laned=False)
    batch = program.let("batch", senders.at(ITEM, 0), integer=True)
    face = program.let("face", senders.at(ITEM, 1), integer=True)
    field = program.argument("field", "array", (components, *grid, grid[0]))
    places = program.argument("places", "array", grid, "int")
    weights = trace_weights(program, grid[0], p.Remainder(face, 2), range(kinds))
    for axis in range(len(grid) + 1):
        with (
            program.when(p.FloorDiv(face, 2), "==", axis, 1 / (len(grid) + 1)),
            program.loop("c", range(components)) as c,
            program.loops("pq", grid) as point,
        ):
            program.touch(field.at(batch + 2, c, p.Remainder(face, grid[0]), *point))  # a plane for each face
            for kind, value in traces_of_line(program, field.part(batch, c), axis, point, weights).items():
                _post(program, shape, kind, c, places.at(ITEM, *point), value)
    return program


def deliver_traces(options: Options, shape: tuple[int, ...]) -> Program:
    """Posts rows of traces that came from other ranks."""
    program, (kinds, components, *grid) = Program("deliver_traces", options.precision, options.lanes), shape
    received = program.argument("received", "array", shape)
    places = program.argument("places", "array", grid, "int")
    with program.loop("c", range(components)) as c, program.loops("pq", grid) as point:
        for kind in range(kinds):
            _post(program, shape, kind, c, places.at(ITEM, *point), received.at(ITEM, kind, c, *point))
    return program
