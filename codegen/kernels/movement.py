"""Kernels that move data: traces into inboxes, between precisions, and along sparse matrices."""

from math import prod

import pymbolic.primitives as p

from rheodg.codegen.convention import Precision
from rheodg.codegen.kernels.faces import trace_weights, traces_of_line
from rheodg.codegen.options import Options
from rheodg.codegen.program import ITEM, Expression, Program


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
    side = program.let("side", p.Remainder(face, 2), integer=True)
    field = program.argument("field", "array", (components, *grid, grid[0]))
    places = program.argument("places", "array", grid, "int")
    weights = trace_weights(program, grid[0], side, range(kinds))
    for axis in range(len(grid) + 1):
        with (
            program.when(p.FloorDiv(face, 2), "==", axis, 1 / (len(grid) + 1)),
            program.loop("c", range(components)) as c,
            program.loops("pq", grid) as point,
        ):
            program.touch(field.at(batch + 2, c, p.Remainder(face, grid[0]), *point))  # a plane for each face
            for kind, value in enumerate(traces_of_line(program, field.part(batch, c), axis, point, weights)):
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


def convert(options: Options, entries: int, parts: int, to: Precision) -> Program:
    """Between precisions. A batch in single precision holds the cells of `parts` batches in double."""
    program = Program(f"convert_to_{to}", "double", 0)
    single = program.argument("single", "array", (entries, parts, options.lanes), "float")
    double = program.argument("wide", "array", (parts, entries, options.lanes), "double")
    with program.loops(("entry", "part", "cell"), (entries, parts, options.lanes)) as (entry, part, cell):
        ends = [single.at(ITEM, entry, part, cell), double.at(ITEM, part, entry, cell)]
        program.store(*(ends if to == "float" else ends[::-1]))
    return program


def gather(options: Options) -> Program:
    program = Program("gather", options.precision, 0)
    source, index = program.argument("source", "array"), program.argument("index", "array", type="int")
    program.store(program.argument("result", "result").at(ITEM), source.at(index.at(ITEM)))
    return program


def sparse_product(options: Options, weighted: bool, add: bool) -> Program:
    """With a matrix in compressed rows, whose entries are all one unless it is weighted."""
    program = Program("sparse_product", options.precision, 0)
    starts, columns = (program.argument(name, "array", type="int") for name in ("starts", "columns"))
    source, result = program.argument("source", "array"), program.argument("result", "result")
    first = program.let("first", starts.at(ITEM), integer=True)
    stop = program.let("stop", starts.at(ITEM + 1), integer=True)
    total = program.scratch("total", (1,))
    program.store(total.at(0), 0.0)
    with program.loop("entry", (first, stop)) as entry:
        term = source.at(columns.at(entry))
        program.store(
            total.at(0), program.argument("weights", "array").at(entry) * term if weighted else term, True
        )
    program.store(result.at(ITEM), total.at(0), add)
    return program
