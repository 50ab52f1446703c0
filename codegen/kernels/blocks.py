"""Dense blocks [row][column], one for each cell, which all components of a vector share."""

import pymbolic.primitives as p

from rheodg.codegen.kernels.transfers import looking_ahead
from rheodg.codegen.kernels.updates import Update, over_size
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Expression, Program


def keep_column(options: Options, size: int) -> Program:
    """Stores the response to one unit vector, and makes `probe` the next."""
    program = Program("keep_column", options.precision, options.lanes)
    number = program.argument("number", "array", type="int", laned=False)
    column = program.let("column", number.at(0), integer=True)
    response, probe = (program.argument(name, "array", (size,)) for name in ("response", "probe"))
    blocks = program.argument("blocks", "array", (size, size))
    with program.loop("row", range(size)) as row:
        program.store(blocks.at(ITEM, row, column), response.at(ITEM, row))
    program.store(probe.at(ITEM, column), 0.0)
    program.store(probe.at(ITEM, p.Remainder(column + 1, size)), 1.0)
    return program


def invert_blocks(options: Options, size: int) -> Program:
    """Gauss-Jordan in place, keeping the diagonal. Their symmetric parts are positive, so no pivoting."""
    program = Program("invert_blocks", options.precision, options.lanes)
    block, everything = program.argument("blocks", "array", (size, size)).part(ITEM), range(size)
    with program.loop("row", everything) as row:
        program.store(program.argument("diagonal", "result", (size,)).at(ITEM, row), block.at(row, row))
    with program.loop("step", everything) as step:
        pivot = program.let("pivot", block.at(step, step))
        inverse = program.let("inverse", p.If(p.Comparison(pivot, "!=", 0.0), p.Quotient(1.0, pivot), 0.0))
        program.store(block.at(step, step), 1.0)
        scaled = program.scratch("scaled_row", (size,))
        with program.loop("column", everything) as column:
            program.store(scaled.at(column), inverse * block.at(step, column))
        with program.loop("row", everything) as row:
            factor = program.let("factor", -block.at(row, step))
            program.store(block.at(row, step), 0.0)
            with program.loop("column", everything) as column:
                program.store(block.at(row, column), factor * scaled.at(column), add=True)
        with program.loop("column", everything) as column:
            program.store(block.at(step, column), scaled.at(column))
    return program


def block_scaling(options: Options, components: int, size: int) -> Program:
    """Turns an operator's diagonal into the factors that scale a shared block's to it, from both sides."""
    program = Program("block_scaling", options.precision, options.lanes)
    shared = program.argument("shared", "array", (size,)).part(ITEM)
    own = program.argument("scaling", "array", (components, size)).part(ITEM)
    with program.loops(("c", "row"), (components, size)) as (c, row):
        ratio = p.Call(p.Variable("fabs"), (over_size(program, shared.at(row), own.at(c, row)),))
        program.store(own.at(c, row), p.Call(p.Variable("sqrt"), (ratio,)))
    return program


def block_update(options: Options, components: int, size: int, scaled: bool, first: bool) -> Program:
    """Chebyshev's update with the inverse blocks in the place of the inverse diagonal."""
    program = Program("block_update", options.precision, options.lanes)
    update = Update(program, (components, size), first)
    block = program.argument("inverse_diagonal", "array", (size, size)).part(ITEM)
    residual = program.scratch("residuals", (components, size))

    def rescaled(value: Expression, *index: Expression) -> Expression:
        return p.Product((update.entry("scaling", *index), value)) if scaled else value

    with program.loops(("c", "row"), (components, size)) as index:
        program.store(residual.at(*index), rescaled(update.residual(*index), *index))
    with program.loop("row", range(size)) as row:
        sums = program.scratch("sums", (components,))
        for c in range(components):
            program.store(sums.at(c), 0.0)
        with program.loop("column", range(size)) as column:
            entry = program.let("entry", block.at(row, column))
            for c in range(components):
                program.store(sums.at(c), entry * residual.at(c, column), add=True)
        for c in range(components):
            update.finish(program.parameter("damping") * rescaled(sums.at(c), c, row), c, row)
    return looking_ahead(program, options)
