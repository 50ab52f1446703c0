"""Kernels that move data: between precisions, and along sparse matrices."""

from rheodg.codegen.lowering.convention import Precision
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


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
