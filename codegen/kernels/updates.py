"""Sums of vectors, and Chebyshev's update."""

import pymbolic.primitives as p

from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import ITEM, Expression, Program


def combine(options: Options) -> Program:
    """result = first_weight * first + second_weight * second"""
    program = Program("combine", options.precision, options.lanes)
    terms = [
        program.parameter(f"{name}_weight") * program.argument(name, "array").at(ITEM)
        for name in ("first", "second")
    ]
    program.store(program.argument("result", "result").at(ITEM), p.Sum(tuple(terms)))
    return program


def over_size(program: Program, numerator: Expression, entry: Expression) -> Expression:
    """numerator / |entry|, and zero in empty lanes."""
    size = program.let("size", p.Call(p.Variable("fabs"), (entry,)))
    return p.If(p.Comparison(size, ">", 0.0), p.Quotient(numerator, size), 0.0)


def invert_diagonal(options: Options, masked: bool) -> Program:
    """In place. If `masked`, `is_free` is one or zero for each entry."""
    program = Program("invert_diagonal", options.precision, options.lanes)
    entry = program.argument("diagonal", "array").at(ITEM)
    program.store(
        entry, over_size(program, program.argument("is_free", "array").at(ITEM) if masked else 1.0, entry)
    )
    return program


class Update:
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
    update = Update(Program("point_update", options.precision, options.lanes), (), first)
    update.finish(update.scaled(update.residual()))
    return update.program
