"""Shares a batch's cells out among work-groups, and a cell's loops among a group's work-items."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import ceil, prod

import islpy as isl
import loopy as lp
import pymbolic.primitives as p
from loopy.symbolic import get_dependencies
from pymbolic import substitute

from rheodg.codegen.lowering.program import ITEM, LANE, UNIQUE, Expression
from rheodg.codegen.targets.groups import indices
from rheodg.codegen.targets.groups.accesses import Dependences, accesses, arrays, entries_in
from rheodg.codegen.targets.groups.nest import (
    Branch,
    Loop,
    Nest,
    Node,
    box,
    declared,
    is_constant,
    is_store,
    rewritten,
    walk,
)

GROUP, CELL = "lane_outer", "lane_inner"
INDEX = "index"  # starts the id of a statement that finds a former loop's index
WAVEFRONT, LARGEST_GROUP = 64, 256  # work-items; AMD's driver allows no more unless it is told to
MOST_PRIVATE = 16  # entries of the arrays that a worker may have to itself
USUAL_WORKERS, WAIT = 32, 8  # for comparing ways to share; a barrier counts as this many statements


def has_parallel_loops(kernel: lp.LoopKernel) -> bool:
    nest = Nest(kernel)
    return any(map(Dependences(nest).is_parallel, (n for n in walk(nest.body) if isinstance(n, Loop))))


def separate_sums(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """A loop whose turns add to each other's entries becomes several loops, whose turns do not."""
    nest = Nest(kernel)
    dependences = Dependences(nest)

    def separated(loop: Node) -> list[Node]:
        if not (isinstance(loop, Loop) and _only_adds(loop.body)) or dependences.is_parallel(loop):
            return [loop]
        sums = defaultdict(list)
        for store in filter(is_store, loop.body):
            sums[tuple(i for i in store.assignee.index_tuple if not isinstance(i, int))].append(store)
        parts = [replace(loop, body=_with_constants(stores, loop.body)) for stores in sums.values()]
        return [_copy(nest, part) for part in parts] if all(map(dependences.is_parallel, parts)) else [loop]

    return nest.with_body(rewritten(nest.body, separated))


def _only_adds(body: list[Node]) -> bool:
    """Then the order of its stores does not matter."""
    if not all(isinstance(node, lp.Assignment) for node in body):
        return False
    written, read = arrays(body, written=True), list[Expression]()
    for node in body:
        value = node.expression
        if is_store(node) and not (isinstance(value, p.Sum) and value.children[0] == node.assignee):
            return False
        read += entries_in(value)[is_store(node) and len(entries_in(node.assignee)) :]
    return not any(entry.aggregate.name in written for entry in read)


def _with_constants(stores: list[Node], body: list[Node]) -> list[Node]:
    """Some stores of a body, after the constants that they need."""
    needed, kept = {name for store in stores for name in store.read_dependency_names()}, list[Node]()
    for constant in reversed(list(filter(is_constant, body))):
        if constant.assignee.name in needed:
            needed |= get_dependencies(constant.expression)
            kept.insert(0, constant)
    return kept + stores


def _copy(nest: Nest, loop: Loop) -> Loop:
    old = [loop.iname, *(node.assignee.name for node in filter(is_constant, loop.body))]
    new = {name: p.Variable(nest.name(name.rpartition(UNIQUE)[0])) for name in old}
    for name in old[1:]:
        nest.temporaries[new[name].name] = nest.temporaries[name].copy(name=new[name].name)
    body = [
        nest.assign(
            substitute(node.assignee, new), substitute(node.expression, new), node.id.partition(UNIQUE)[0]
        )
        for node in loop.body
    ]
    return Loop(iname := new[loop.iname].name, box({iname: loop.indices}), body)


def share_loops(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """`join_inames` and `tag_inames`: a worker for each turn of the parallel loops, such as a line of points.

    Outside those loops all workers find the constants, and the first makes the stores.
    """
    nest = Nest(kernel)
    dependences = Dependences(nest)

    def private(nodes: list[Node]) -> int:
        return sum(prod(nest.temporaries[name].shape) for name in map(declared, walk(nodes)) if name)

    def band(loop: Loop) -> tuple[list[Loop], list[Node]]:
        """The parallel loops that lie directly within each other, and their body."""
        *before, last = loop.body
        is_simple = all(
            isinstance(n, lp.InstructionBase) and not (is_store(n) or declared(n)) for n in before
        )
        is_free = is_simple and not arrays(before, written=False) & arrays([last], written=True)
        if is_free and isinstance(last, Loop) and dependences.is_parallel(last):
            loops, body = band(last)
            return [loop, *loops], before + body
        return [loop], loop.body

    def joined(loops: list[Loop], body: list[Node]) -> Loop:
        turns, values = indices.join([loop.indices for loop in loops], iname := nest.name("line"))
        found = [nest.index(loop.iname, value, INDEX) for loop, value in zip(loops, values, strict=True)]
        return Loop.over(iname, turns, found + body, shared=True)

    def alone(nodes: list[Node]) -> Loop:
        return Loop.over(nest.name("line"), 1, nodes, shared=True)

    def best(node: Node) -> Node:
        if not isinstance(node, Loop | Branch):
            return node
        if isinstance(node, Branch):
            return replace(node, body=shared(node.body))
        ways = [replace(node, body=shared(node.body))] if node.indices else []
        if private(node.body) <= MOST_PRIVATE or not ways:
            ways.insert(0, joined(*band(node)) if dependences.is_parallel(node) else alone([node]))
        return min(ways, key=lambda way: _time([way], USUAL_WORKERS))

    def shared(nodes: list[Node]) -> list[Node]:
        runs = groupby(nodes, is_store)
        return [new for stores, run in runs for new in ([alone(list(run))] if stores else map(best, run))]

    body = shared(nest.body)
    for loop in (node for node in walk(body) if isinstance(node, Loop)):
        nest.temporaries.pop(loop.iname, None)  # it was an index in a way that lost
    return nest.with_body(body)


def _time(nodes: list[Node], workers: int, wait: int = WAIT) -> int:
    """In statements and accesses, as if every branch were taken."""
    total = 0
    for node in nodes:
        if isinstance(node, Loop):
            turns = ceil(len(node.indices) / workers) if node.shared else max(1, len(node.indices))
            total += turns * _time(node.body, workers, wait) + wait * node.shared
        elif isinstance(node, Branch):
            total += _time(node.body, workers, wait)
        elif isinstance(node, lp.Assignment):
            total += 1 + sum(1 for _ in accesses([node]))
    return total


def group_cells(kernel: lp.LoopKernel, lanes: int, cells: int) -> lp.LoopKernel:
    """`split_iname` and `tag_inames`: a work-group for some cells of a batch."""
    nest = Nest(kernel)
    groups, lane = indices.split(lanes, cells, GROUP, CELL)
    nest.frame[1:] = [box({GROUP: range(groups), CELL: range(cells)})]
    kernel = nest.with_body([nest.index(LANE.name, lane), *nest.body])
    return lp.tag_inames(kernel, {ITEM.name: "g.1", GROUP: "g.0", CELL: "l.0"})


def shared_loops(nodes: list[Node]) -> Iterator[Loop]:
    return (node for node in walk(nodes) if isinstance(node, Loop) and node.shared)


def limit_workers(kernel: lp.LoopKernel, cells: int) -> lp.LoopKernel:
    """`split_iname`: whole wavefronts, as many as are busy half of the time. Longer loops take turns."""
    nest = Nest(kernel)
    work, sizes = (
        _time(nest.body, 1, wait=0),
        range(WAVEFRONT // cells, LARGEST_GROUP // cells + 1, WAVEFRONT // cells),
    )
    workers = max((n for n in sizes if n * _time(nest.body, n, wait=0) <= 2 * work), default=sizes[0])

    def in_turns(loop: Node) -> list[Node]:
        if not (isinstance(loop, Loop) and loop.shared and len(loop.indices) > workers):
            return [loop]
        outer, inner, stop = nest.name("turn"), nest.name("worker"), len(loop.indices)
        _, index = indices.split(stop, workers, outer, inner)
        domain = isl.BasicSet(f"[{inner}] -> {{[{outer}]: 0 <= {outer} and {index} < {stop}}}")
        turns = Loop(outer, domain, [nest.index(loop.iname, index), *loop.body])
        return [Loop.over(inner, workers, [turns], shared=True)]

    return nest.with_body(rewritten(nest.body, in_turns))
