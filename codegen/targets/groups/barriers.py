"""Barriers, wherever a worker may touch an entry that another has touched since the last, and one writes."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import loopy as lp
import pymbolic.primitives as p

from rheodg.codegen.lowering.program import Expression
from rheodg.codegen.targets.groups.accesses import accesses, array_of, arrays
from rheodg.codegen.targets.groups.nest import (
    Branch,
    Loop,
    Nest,
    Node,
    declared,
    is_constant,
    rewritten,
    walk,
)
from rheodg.codegen.targets.groups.sharing import INDEX
from rheodg.codegen.targets.groups.tiles import LOCAL, extent, overlap

_RELATIONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_RELATIONS |= {">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class _Touch:
    array: str
    memory: str  # which it may share with other arrays
    extent: range
    writes: bool
    fixed: tuple[int | None, ...]  # the indices that are numbers
    owner: Hashable  # where two are equal and not None, one entry has one worker
    conditions: frozenset[Expression]

    def races(self, other: "_Touch") -> bool:
        if not (self.writes or other.writes) or self.memory != other.memory:
            return False
        if self.array == other.array:
            if self.owner is not None and self.owner == other.owner:
                return False
            if any(None not in pair and pair[0] != pair[1] for pair in zip(self.fixed, other.fixed)):
                return False
        is_excluded = any(_exclude(one, two) for one in self.conditions for two in other.conditions)
        return overlap(self.extent, other.extent) and not is_excluded


def _exclude(one: p.Comparison, two: p.Comparison) -> bool:
    """Whether they compare the same thing with whole numbers, and never both hold."""
    if one.left != two.left or not (isinstance(one.right, int) and isinstance(two.right, int)):
        return False
    samples = (bound + step for bound in (one.right, two.right) for step in (-0.5, 0, 0.5))
    return not any(all(_RELATIONS[c.operator](value, c.right) for c in (one, two)) for value in samples)


def add_barriers(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """As `add_barrier` does, where the accesses call for one. None lies in a branch."""
    nest = Nest(kernel)
    body = _Guard(nest).guarded(nest.body, set(), frozenset())
    return nest.with_body(rewritten(body, _without_barriers))


class _Guard:
    def __init__(self, nest: Nest) -> None:
        self._nest, self._written = nest, arrays(nest.body, written=True)

    def guarded(self, nodes: list[Node], since: set[_Touch], held: frozenset[Expression]) -> list[Node]:
        """`since`, the touches since the last barrier, is kept up to date. `held` are conditions."""
        found: list[Node] = []
        for node in nodes:
            own = self._touches(node, held)
            if memories := {earlier.memory for earlier in since if any(map(earlier.races, own))}:
                kind, name = "local" if memories == {LOCAL} else "global", self._nest.name("barrier")
                barrier = lp.BarrierInstruction(name, synchronization_kind="local", mem_kind=kind)
                found += self.guarded([barrier], since, held)
            if isinstance(node, lp.BarrierInstruction):
                since -= {touch for touch in since if node.mem_kind == "global" or touch.memory == LOCAL}
            elif isinstance(node, Branch):
                node = replace(node, body=self.guarded(node.body, since, held | {node.condition}))
            elif isinstance(node, Loop) and not node.shared:
                body = self.guarded(node.body, since, held)
                # Another turn follows, in which the conditions inside may come out otherwise.
                since |= {replace(touch, conditions=touch.conditions & held) for touch in since}
                node = replace(node, body=self.guarded(body, since, held))
            else:
                since |= own
            found.append(node)
        return found

    def _touches(self, node: Node, held: frozenset[Expression]) -> set[_Touch]:
        if isinstance(node, Branch) or (isinstance(node, Loop) and not node.shared):
            held |= {node.condition} if isinstance(node, Branch) else set()
            return {touch for inner in node.body for touch in self._touches(inner, held)}
        found, owner = set(), _owners(node)
        for entry, writes in accesses([node]):
            name, index = array_of(entry), entry.index_tuple
            tile = self._nest.temporaries.get(name)
            if name in self._written and (tile is None or tile.base_storage):
                memory, part = (tile.base_storage, extent(tile)) if tile else (f"argument {name}", range(1))
                fixed = tuple(i if isinstance(i, int) else None for i in index)
                found.add(_Touch(name, memory, part, writes, fixed, owner(index), held))
        return found


def _owners(node: Node) -> Callable[[tuple], Hashable]:
    """Says how an index gives the turn of a shared loop that uses it, if it does."""
    if not isinstance(node, Loop):
        return lambda index: None
    steps = [step for step in node.body if is_constant(step) and step.id.startswith(INDEX)]
    rules = len(node.indices), *(str(step.expression).replace(node.iname, "") for step in steps)
    names = [step.assignee for step in steps]
    return lambda index: (rules, *map(index.index, names)) if {*names} <= {*index} else None


def _has_barrier(node: Node) -> bool:
    return any(isinstance(inner, lp.BarrierInstruction) for inner in walk([node]))


def _without_barriers(branch: Node) -> list[Node]:
    """Cuts a branch at its barriers. Its constants must outlast those, and are zero where it is not taken."""

    def cut(node: Node) -> Node:
        if isinstance(node, Loop) and _has_barrier(node):
            return replace(node, body=list(map(cut, node.body)))
        if is_constant(node):
            return node.copy(expression=p.If(branch.condition, node.expression, 0))
        return node if _has_barrier(node) or declared(node) else Branch(branch.condition, [node])

    return list(map(cut, branch.body)) if isinstance(branch, Branch) and _has_barrier(branch) else [branch]
