"""Dense blocks [row][column], one for each cell, which all components of a vector share."""

import pymbolic.primitives as p

from rheodg.codegen.kernels.transfers import looking_ahead
from rheodg.codegen.kernels.updates import Update, over_size
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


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
    """Gauss-Jordan in place. The blocks' symmetric parts are positive, so there is no need to pivot."""
    program = Program("invert_blocks", options.precision, options.lanes)
    block, everything = program.argument("blocks", "array", (size, size)).part(ITEM), range(size)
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


def rescale_blocks(options: Options, size: int) -> Program:
    """Scales inverse blocks from both sides, for a diagonal that was `earlier`, and updates that."""
    program = Program("rescale_blocks", options.precision, options.lanes)
    block = program.argument("blocks", "array", (size, size)).part(ITEM)
    diagonal, earlier = (
        program.argument(name, "array", (size,)).part(ITEM) for name in ("diagonal", "earlier")
    )
    factors = program.scratch("factors", (size,))
    with program.loop("row", range(size)) as row:
        ratio = p.Call(p.Variable("fabs"), (over_size(program, earlier.at(row), diagonal.at(row)),))
        program.store(factors.at(row), p.Call(p.Variable("sqrt"), (ratio,)))
        program.store(earlier.at(row), diagonal.at(row))
    with program.loops(("row", "column"), (size, size)) as (row, column):
        program.store(block.at(row, column), factors.at(row) * factors.at(column) * block.at(row, column))
    return program


def block_update(options: Options, components: int, size: int, first: bool) -> Program:
    """Chebyshev's update with the inverse blocks in the place of the inverse diagonal."""
    program = Program("block_update", options.precision, options.lanes)
    update = Update(program, (components, size), first)
    block = program.argument("inverse_diagonal", "array", (size, size)).part(ITEM)
    residual = program.scratch("residuals", (components, size))
    with program.loops(("c", "row"), (components, size)) as index:
        program.store(residual.at(*index), update.residual(*index))
    with program.loop("row", range(size)) as row:
        sums = program.scratch("sums", (components,))
        for c in range(components):
            program.store(sums.at(c), 0.0)
        with program.loop("column", range(size)) as column:
            entry = program.let("entry", block.at(row, column))
            for c in range(components):
                program.store(sums.at(c), entry * residual.at(c, column), add=True)
        for c in range(components):
            update.finish(program.parameter("damping") * sums.at(c), c, row)
    return looking_ahead(program, options)
