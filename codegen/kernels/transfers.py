"""Multigrid's transfers between degrees, cell by cell."""

import numpy as np

from rheodg.codegen.cells.references import cell_of
from rheodg.codegen.cells.writers import writer_of
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Program


def prolong(options: Options, coarse: Space, fine: Space, add: bool) -> Program:
    return transfer("prolong", options, writer_of(options).embedding(coarse, fine), coarse, fine, add)


def restrict(options: Options, coarse: Space, fine: Space) -> Program:
    return transfer("restrict_residual", options, writer_of(options).embedding(coarse, fine).T, fine, coarse)


def transfer(
    name: str, options: Options, table: np.ndarray, source: Space, target: Space, add: bool = False
) -> Program:
    program = Program(name, options.precision, options.lanes)
    values = program.argument("source", "array", shape_of(source, options)).part(ITEM)
    result = program.argument("result", "result", shape_of(target, options)).part(ITEM)
    writer_of(options).transfer(program, table, values, result, add)
    return looking_ahead(program, options)


def shape_of(space: Space, options: Options) -> tuple[int, ...]:
    return space.components, *cell_of(options, space.dim).shape(space.degree)


def looking_ahead(program: Program, options: Options) -> Program:
    """For a kernel that takes the rows of its arrays in order."""
    if options.target == "c":
        with program.looking_ahead() as row:
            for argument in program.streamed_arguments:
                program.expect(argument.name, row)
    return program
