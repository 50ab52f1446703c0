"""Which entries of which arrays a part of a nest reads and writes, and so which loops may run at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import loopy as lp
import pymbolic.primitives as p
from loopy.symbolic import get_dependencies
from pymbolic import evaluate, substitute
from pymbolic.mapper import IdentityMapper, WalkMapper

from rheodg.codegen.lowering.program import LANE, Expression
from rheodg.codegen.targets.groups.nest import (
    Loop,
    Nest,
    Node,
    declared,
    is_constant,
    is_store,
    rewritten,
    walk,
)


class _Entries(WalkMapper):
    def map_subscript(self, entry: p.Subscript, found: list[p.Subscript]) -> None:
        found.append(entry)
        self.rec(entry.index, found)


@lru_cache(maxsize=1 << 14)
def entries_in(expression: Expression) -> tuple[p.Subscript, ...]:
    _Entries()(expression, found := list[p.Subscript]())
    return tuple(found)


def array_of(entry: Any) -> str:
    return str(entry.aggregate.name)


def accesses(nodes: Iterable[Node]) -> Iterator[tuple[p.Subscript, bool]]:
    """Entries, and whether they are written.

    Stores to places that a table gives for each lane are left out. The lanes make those in any order
    already, so the table's places all differ.
    """
    for node in walk(nodes):
        if isinstance(node, lp.Assignment):
            yield from ((entry, False) for entry in entries_in(node.expression))
            if is_store(node) and not _scatters(node):
                yield node.assignee, True


def _scatters(store: lp.Assignment) -> bool:
    target, *tables = entries_in(store.assignee)
    return any(LANE in table.index_tuple for table in tables) and target not in entries_in(store.expression)


def arrays(nodes: Iterable[Node], written: bool) -> set[str]:
    return {array_of(entry) for entry, writes in accesses(nodes) if writes == written}


class _Moving(IdentityMapper):
    def map_subscript(self, entry: p.Subscript, move: Callable[[p.Subscript], Expression]) -> Expression:
        return move(super().map_subscript(entry, move))


def moved(nodes: Iterable[Node], array: str, move: Callable[[p.Subscript], Expression]) -> list[Node]:
    """With `move(entry)` for each entry of an array."""

    def mapped(expression: Expression) -> Expression:
        return _Moving()(expression, lambda entry: move(entry) if array_of(entry) == array else entry)

    def change(node: Node) -> list[Node]:
        if isinstance(node, lp.Assignment) and any(array_of(entry) == array for entry, _ in accesses([node])):
            return [node.copy(assignee=mapped(node.assignee), expression=mapped(node.expression))]
        return [node]

    return rewritten(nodes, change)


class Dependences:
    """Follows indices through the nest's integer constants and its tables, for every turn of every loop."""

    def __init__(self, nest: Nest) -> None:
        variables = nest.temporaries
        self._tables = {name: v.initializer for name, v in variables.items() if v.initializer is not None}
        self._ranges, self._values = dict[str, range](), dict[str, Expression]()
        for node in walk(nest.body):
            if isinstance(node, Loop) and node.indices:
                self._ranges[node.iname] = node.indices
            elif is_constant(node) and variables[node.assignee.name].dtype.is_integral():
                self._values[node.assignee.name] = substitute(node.expression, self._values)

    def is_parallel(self, loop: Loop) -> bool:
        """Whether no turn touches an entry that another writes."""
        if not loop.indices:
            return False
        shared = arrays(loop.body, written=True) - set(map(declared, walk(loop.body)))
        touched = defaultdict(set)
        for entry, _ in accesses(loop.body):
            if array_of(entry) in shared:
                touched[array_of(entry)].add(entry.index_tuple)
        return all(any(self._separates(loop, {*axis}) for axis in zip(*found)) for found in touched.values())

    def _separates(self, loop: Loop, indices: set[Expression]) -> bool:
        """Whether these indices, along one axis of an array, never meet in two turns."""
        if indices == {p.Variable(loop.iname)}:
            return True
        if not all(isinstance(index, p.ExpressionNode) for index in indices):
            return False
        indices = {substitute(index, self._values) for index in indices}
        names = sorted({name for index in indices for name in get_dependencies(index)} - {*self._tables})
        if loop.iname not in names or not {*names} <= {*self._ranges}:
            return False
        inner = {node.iname for node in walk([loop]) if isinstance(node, Loop)}
        turn_of: dict[tuple, int] = {}
        for values in product(*(self._ranges[name] for name in names)):
            at = dict(zip(names, values, strict=True))
            outside = tuple(at[name] for name in names if name not in inner)
            for index in indices:
                place = outside, int(evaluate(index, at | self._tables))
                if turn_of.setdefault(place, at[loop.iname]) != at[loop.iname]:
                    return False
        return True
