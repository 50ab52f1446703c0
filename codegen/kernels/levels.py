"""The cell-wise and vector kernels of multigrid: transfers between degrees, and Chebyshev updates."""

import numpy as np
import pymbolic.primitives as p

from rheodg.codegen import tables
from rheodg.codegen.cells.simplex import Simplex
from rheodg.codegen.contraction import contract, line, lines_along, sweep, transform
from rheodg.codegen.kernels.simplex.dense import multiply
from rheodg.codegen.options import Options
from rheodg.codegen.program import ITEM, Array, Expression, Program
from rheodg.codegen.terminals import Space


def _shape(space: Space, is_simplex: bool = False) -> tuple[int, ...]:
    if is_simplex:
        return space.components, *Simplex(space.dim).shape(space.degree)
    return space.components, *(space.degree + 1,) * space.dim


def _looking_ahead(program: Program, options: Options) -> Program:
    if options.target == "c":
        with program.looking_ahead() as row:
            for argument in program.streamed_arguments:
                program.expect(argument.name, row)
    return program


def _transfer(
    name: str, options: Options, table: np.ndarray, source: Space, target: Space, add: bool
) -> Program:
    program = Program(name, options.precision, options.lanes)
    values = program.argument("source", "array", _shape(source, options.is_simplex)).part(ITEM)
    result = program.argument("result", "result", _shape(target, options.is_simplex)).part(ITEM)
    if options.is_simplex:
        multiply(program, "transfer", table, values, result, add)
    else:
        with program.loop("c", range(source.components)) as c:
            transform(program, table, values.part(c), result.part(c), add)
    return _looking_ahead(program, options)


def _embedding(options: Options, coarse: Space, fine: Space) -> np.ndarray:
    if options.is_simplex:
        cell = Simplex(fine.dim)
        return np.linalg.solve(*(cell.bernstein(s.degree, cell.lattice(fine.degree)) for s in (fine, coarse)))
    return tables.values(*(tables.nodes(space.nodes, space.degree + 1) for space in (coarse, fine)))


def prolong(options: Options, coarse: Space, fine: Space, add: bool) -> Program:
    return _transfer("prolong", options, _embedding(options, coarse, fine), coarse, fine, add)


def restrict(options: Options, coarse: Space, fine: Space) -> Program:
    return _transfer("restrict_residual", options, _embedding(options, coarse, fine).T, fine, coarse, False)


def coarsen_coefficient(options: Options, coarse: Space, fine: Space) -> Program:
    table = tables.averages(fine.degree + 1, coarse.degree + 1)
    return _transfer("coarsen_coefficient", options, table, fine, coarse, False)


def combine(options: Options) -> Program:
    """result = first_weight * first + second_weight * second"""
    program = Program("combine", options.precision, options.lanes)
    terms = [
        program.parameter(f"{name}_weight") * program.argument(name, "array").at(ITEM)
        for name in ("first", "second")
    ]
    program.store(program.argument("result", "result").at(ITEM), p.Sum(tuple(terms)))
    return program


class _Update:
    """result <- keep * result + carry * current + damping * D^-1 (rhs - applied).

    The first update starts from zero, and reads nothing but rhs.
    """

    def __init__(self, program: Program, shape: tuple[int, ...], first: bool) -> None:
        self.program, self.shape, self.first = program, shape, first

    def entry(self, name: str, *index: Expression) -> Expression:
        return self.program.argument(name, "result" if name == "result" else "array", self.shape).at(
            ITEM, *index
        )

    def residual(self, *index: Expression) -> Expression:
        rhs = self.entry("rhs", *index)
        return rhs if self.first else self.program.let("residual", rhs - self.entry("applied", *index))

    def scaled(self, value: Expression, *index: Expression) -> Expression:
        return p.Product((self.program.parameter("damping"), self.entry("inverse_diagonal", *index), value))

    def finish(self, step: Expression, *index: Expression) -> None:
        if not self.first:
            weights = {"keep": "result", "carry": "current"}
            step = p.Sum(
                (step, *(self.program.parameter(w) * self.entry(x, *index) for w, x in weights.items()))
            )
        self.program.store(self.entry("result", *index), step)


def point_update(options: Options, first: bool) -> Program:
    update = _Update(Program("point_update", options.precision, options.lanes), (), first)
    update.finish(update.scaled(update.residual()))
    return update.program


def modal_scaling(options: Options, space: Space) -> Program:
    """Turns an operator's diagonals, in the modes and in the nodes, into the factors of `modal_update`."""
    program, shape = Program("modal_scaling", options.precision, options.lanes), _shape(space)
    modal, nodal = (program.argument(name, "array", shape).part(ITEM) for name in ("modal", "nodal"))

    def over(numerator: Expression, entry: Expression) -> Expression:
        """Zero in empty lanes."""
        size = program.let("size", p.Call(p.Variable("fabs"), (entry,)))
        return p.If(p.Comparison(size, ">", 0.0), p.Quotient(numerator, size), 0.0)

    with program.loop("c", range(space.components)) as c:
        implied = program.scratch("implied", shape[1:])
        transform(program, np.linalg.inv(tables.modes(space.degree + 1)).T ** 2, modal.part(c), implied)
        with program.loops("ijk", shape[1:]) as i:
            ratio = p.Call(p.Variable("fabs"), (over(implied.at(*i), nodal.at(c, *i)),))
            program.store(nodal.at(c, *i), p.Call(p.Variable("sqrt"), (ratio,)))
            program.store(modal.at(c, *i), over(1.0, modal.at(c, *i)))
    return program


def modal_update(options: Options, space: Space, first: bool) -> Program:
    """The update with D diagonal in the basis of `tables.modes`: fast diagonalization of a cell's block.

    That sees only means of the coefficients, so D is scaled from both sides to the operator's nodal diagonal.
    """
    program, shape, last = (
        Program("modal_update", options.precision, options.lanes),
        _shape(space),
        space.dim - 1,
    )
    update, modes, grid = _Update(program, shape, first), tables.modes(space.degree + 1), shape[1:]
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
    return _looking_ahead(program, options)
