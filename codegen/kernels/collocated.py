"""The kernels of multigrid that only cubes have, whose coefficients are values at the Gauss points."""

import numpy as np
import pymbolic.primitives as p

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.contraction import contract, line, lines_along, sweep, transform
from rheodg.codegen.kernels.transfers import looking_ahead, shape_of, transfer
from rheodg.codegen.kernels.updates import Update, over_size
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Array, Expression, Program


def coarsen_coefficient(options: Options, coarse: Space, fine: Space) -> Program:
    table = tables.averages(fine.degree + 1, coarse.degree + 1)
    return transfer("coarsen_coefficient", options, table, fine, coarse)


def modal_scaling(options: Options, space: Space) -> Program:
    """Turns an operator's diagonals, in the modes and in the nodes, into the factors of `modal_update`."""
    program, shape = Program("modal_scaling", options.precision, options.lanes), shape_of(space, options)
    modal, nodal = (program.argument(name, "array", shape).part(ITEM) for name in ("modal", "nodal"))

    with program.loop("c", range(space.components)) as c:
        implied = program.scratch("implied", shape[1:])
        transform(program, np.linalg.inv(tables.modes(space.degree + 1)).T ** 2, modal.part(c), implied)
        with program.loops("ijk", shape[1:]) as i:
            ratio = p.Call(p.Variable("fabs"), (over_size(program, implied.at(*i), nodal.at(c, *i)),))
            program.store(nodal.at(c, *i), p.Call(p.Variable("sqrt"), (ratio,)))
            program.store(modal.at(c, *i), over_size(program, 1.0, modal.at(c, *i)))
    return program


def modal_update(options: Options, space: Space, first: bool) -> Program:
    """The update with D diagonal in the basis of `tables.modes`: fast diagonalization of a cell's block.

    That sees only means of the coefficients, so D is scaled from both sides to the operator's nodal diagonal.
    """
    program, shape, last = (
        Program("modal_update", options.precision, options.lanes),
        shape_of(space, options),
        space.dim - 1,
    )
    update, modes, grid = Update(program, shape, first), tables.modes(space.degree + 1), shape[1:]
    along = range(space.degree + 1)

    def store(array: Array, axis: int, others: tuple[Expression, ...], values: list[Expression]) -> None:
        for target, value in zip(line(array, axis, others), values, strict=True):
            program.store(target, value)

    def rescaled(value: Expression, *index: Expression) -> Expression:
        return program.let("rescaled", p.Product((update.entry("scaling", *index), value)))

    with program.loop("c", range(space.components)) as c:
        work = program.scratch("modal", grid)
        program.label("To the modes")
        with lines_along(program, grid, last) as others:
            residual = [rescaled(update.residual(c, *others, i), c, *others, i) for i in along]
            store(work, last, others, contract(program, modes.T, [residual]))
        for axis in range(1, last):
            sweep(program, modes.T, axis, work, work)
        program.label("Along the remaining axis to the modes, divide, and back")
        with lines_along(program, grid, 0) as others:
            modal = contract(program, modes.T, [line(work, 0, others)])
            steps = [program.let("step", update.scaled(modal[i], c, i, *others)) for i in along]
            store(work, 0, others, contract(program, modes, [steps]))
        program.label("Back to the nodes")
        for axis in range(1, last):
            sweep(program, modes, axis, work, work)
        with lines_along(program, grid, last) as others:
            for i, step in enumerate(contract(program, modes, [line(work, last, others)])):
                update.finish(rescaled(step, c, *others, i), c, *others, i)
    return looking_ahead(program, options)
