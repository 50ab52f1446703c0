"""loopy's `join_inames` and `split_iname`, for one nest at a time.

Each goes through a whole kernel, which has thousands of statements and a hundred nests. So a nest's old
indices become constants that are found from the new ones, and loopy transforms only their statements.
"""

from collections.abc import Callable, Sequence
from functools import cache

import loopy as lp
import numpy as np
import pymbolic.primitives as p
from loopy.symbolic import flatten
from pymbolic import substitute

from rheodg.codegen.lowering.program import Expression
from rheodg.codegen.targets.groups.nest import box, indices_of


def join(ranges: Sequence[range], iname: str) -> tuple[int, list[Expression]]:
    """The turns of one loop that stands for nested ones, and their indices."""
    turns, indices = _joined(tuple(ranges))
    return turns, [substitute(index, {"joined": p.Variable(iname)}) for index in indices]


def split(turns: int, length: int, outer: str, inner: str) -> tuple[int, Expression]:
    """The turns of the outer of two loops that stand for one, and its index, which may run past its end."""
    outer_turns, (index,) = _split(turns, length)
    return outer_turns, substitute(index, {"outer": p.Variable(outer), "inner": p.Variable(inner)})


@cache
def _joined(ranges: tuple[range, ...]) -> tuple[int, list[Expression]]:
    return _transformed(ranges, "joined", lambda kernel, inames: lp.join_inames(kernel, inames, "joined"))


@cache
def _split(turns: int, length: int) -> tuple[int, list[Expression]]:
    def transform(kernel: lp.LoopKernel, inames: list[str]) -> lp.LoopKernel:
        return lp.split_iname(kernel, *inames, length, outer_iname="outer", inner_iname="inner")

    return _transformed([range(turns)], "outer", transform)


def _transformed(
    ranges: Sequence[range], new: str, transform: Callable[[lp.LoopKernel, list[str]], lp.LoopKernel]
) -> tuple[int, list[Expression]]:
    loops = {f"loop_{number}": indices for number, indices in enumerate(ranges)}
    steps = [
        lp.Assignment(p.Variable(f"old_{name}"), p.Variable(name), id=name, within_inames=frozenset(loops))
        for name in loops
    ]
    constants = [lp.TemporaryVariable(step.assignee.name, np.int32, ()) for step in steps]
    unit = lp.make_kernel([box(loops)], steps, constants, lang_version=(2018, 2))
    kernel = transform(unit.default_entrypoint, list(loops))
    turns = len(indices_of(kernel.get_inames_domain(new), new))
    return turns, [flatten(step.expression) for step in kernel.instructions]
