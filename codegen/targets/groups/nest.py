"""A loopy kernel's body as a tree of loops and branches, and back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby, takewhile
from typing import Any

import islpy as isl
import loopy as lp
import numpy as np
import pymbolic.primitives as p
from loopy.kernel.data import Iname, LocalInameTag
from loopy.symbolic import get_dependencies

from rheodg.codegen.lowering.program import DECLARE, LABEL, UNIQUE, Expression

WORKER = LocalInameTag(1)  # the axis of a group along which the work-items of one cell lie


@dataclass(frozen=True)
class Loop:
    iname: str
    domain: isl.BasicSet
    body: list["Node"]
    shared: bool = False  # each turn has its own worker

    @classmethod
    def over(cls, iname: str, turns: int, body: list["Node"], shared: bool = False) -> "Loop":
        return cls(iname, box({iname: range(turns)}), body, shared)

    @cached_property
    def indices(self) -> range:
        """Empty if they are known only at run time."""
        return range(0) if self.domain.dim(isl.dim_type.param) else indices_of(self.domain, self.iname)


@dataclass(frozen=True)
class Branch:
    condition: Expression
    body: list["Node"]


Node = Any  # a Loop, a Branch or one of loopy's instructions


def box(ranges: dict[str, range]) -> isl.BasicSet:
    bounds = " and ".join(f"{r.start} <= {name} < {r.stop}" for name, r in ranges.items())
    return isl.BasicSet(f"{{[{', '.join(ranges)}]: {bounds}}}")


def indices_of(domain: isl.BasicSet, iname: str) -> range:
    place, whole = domain.get_var_dict()[iname][1], domain.to_set()
    return range(whole.dim_min_val(place).to_python(), whole.dim_max_val(place).to_python() + 1)


def walk(nodes: Iterable[Node]) -> Iterator[Node]:
    for node in nodes:
        yield node
        if isinstance(node, Loop | Branch):
            yield from walk(node.body)


def rewritten(nodes: Iterable[Node], change: Callable[[Any], list[Node]]) -> list[Node]:
    """Puts `change(node)` in the place of each node, from the inside out."""
    inner = (replace(n, body=rewritten(n.body, change)) if isinstance(n, Loop | Branch) else n for n in nodes)
    return [new for node in inner for new in change(node)]


def is_constant(node: Node) -> bool:
    return isinstance(node, lp.Assignment) and isinstance(node.assignee, p.Variable)


def is_store(node: Node) -> bool:
    return isinstance(node, lp.Assignment) and isinstance(node.assignee, p.Subscript)


def declared(node: Node) -> str | None:
    """The array that a node declares."""
    if isinstance(node, lp.NoOpInstruction) and node.id.startswith(DECLARE):
        return str(node.id.removeprefix(DECLARE).rpartition(UNIQUE)[0])
    return None


class Nest:
    """What one work-item or one group does for a cell. The loops over items and lanes lie around it."""

    def __init__(self, kernel: lp.LoopKernel) -> None:
        self.kernel, self.temporaries = kernel, dict(kernel.temporary_variables)
        domains = {domain.get_var_names(isl.dim_type.set)[0]: domain for domain in kernel.domains}
        self._domains = {iname: domain for iname, domain in domains.items() if UNIQUE in iname}
        self.frame = [domain for iname, domain in domains.items() if UNIQUE not in iname]
        # Of the statements that do nothing, the others are hints for a processor's caches.
        kept = [
            step
            for step in kernel.instructions
            if not isinstance(step, lp.NoOpInstruction) or step.id.startswith((DECLARE, LABEL))
        ]
        names = (*self._domains, *self.temporaries, *(step.id for step in kept))
        self._number = max(int(name.rpartition(UNIQUE)[2]) for name in names if UNIQUE in name)
        self._rank = {iname: rank for rank, iname in enumerate(self._domains)}  # outer loops come first
        self.body = _branches(self._loops(kept, frozenset(kernel.all_inames() - set(self._domains))))

    def name(self, stem: str) -> str:
        self._number += 1
        return f"{stem}{UNIQUE}{self._number}"

    def assign(self, target: Expression, value: Expression, kind: str = "store") -> lp.Assignment:
        return lp.Assignment(target, value, id=self.name(kind))

    def index(self, name: str, value: Expression, kind: str = "let") -> lp.Assignment:
        """Makes an integer constant of what was a loop's index."""
        self.temporaries[name] = lp.TemporaryVariable(name, np.int32, (), lp.AddressSpace.PRIVATE)
        return self.assign(p.Variable(name), value, kind)

    def note(self, text: str) -> lp.NoOpInstruction:
        return lp.NoOpInstruction(id=self.name(text))

    def with_body(self, body: Sequence[Node]) -> lp.LoopKernel:
        """A kernel whose instructions run in the tree's order."""
        outer = [name for domain in self.frame for name in domain.get_var_names(isl.dim_type.set)]
        inames = {name: self.kernel.inames.get(name, Iname(name, frozenset())) for name in outer}
        domains, steps = list(self.frame), list[Node]()

        def add(nodes: Sequence[Node], within: frozenset[str], predicates: frozenset[Expression]) -> None:
            for node in nodes:
                if isinstance(node, Loop):
                    domains.append(node.domain)
                    inames[node.iname] = Iname(node.iname, frozenset([WORKER] * node.shared))
                    add(node.body, within | {node.iname}, predicates)
                elif isinstance(node, Branch):
                    add(node.body, within, predicates | {node.condition})
                else:
                    after = frozenset(step.id for step in steps[-1:])
                    if (node.within_inames, node.predicates, {*node.happens_after}) != (
                        within,
                        predicates,
                        after,
                    ):
                        node = node.copy(within_inames=within, predicates=predicates, happens_after=after)
                    steps.append(node)

        add(body, frozenset(outer), frozenset())
        return self.kernel.copy(
            domains=domains,
            inames=inames,
            instructions=steps,
            temporary_variables=self.temporaries,
            linearization=None,
            state=lp.KernelState.INITIAL,
        )

    def _loops(self, steps: list[lp.InstructionBase], entered: frozenset[str]) -> list[Node]:
        def outermost(step: lp.InstructionBase) -> str:
            return min(step.within_inames - entered, key=self._rank.__getitem__, default="")

        nodes: list[Node] = []
        for iname, run in groupby(steps, outermost):
            if not iname:
                nodes += run
            elif not self._domains[iname].is_empty():
                body, tags = self._loops(list(run), entered | {iname}), self.kernel.inames[iname].tags
                nodes.append(Loop(iname, self._domains[iname], body, WORKER in tags))
        return nodes


@cache
def _variables(condition: Expression) -> frozenset[str]:
    return frozenset(get_dependencies(condition))


def _conditions(node: Any) -> frozenset[Expression]:
    """Those that hold for all of a node, and are known before it."""
    if not isinstance(node, Loop):
        return frozenset(node.predicates)
    common = frozenset.intersection(*map(_conditions, node.body))
    return frozenset(condition for condition in common if node.iname not in _variables(condition))


def _branches(nodes: list[Node], known: frozenset[Expression] = frozenset()) -> list[Node]:
    """Gathers the longest runs that share a condition."""
    conditions, found, start = [_conditions(node) - known for node in nodes], list[Node](), 0
    while start < len(nodes):
        node, length = nodes[start], 1
        if conditions[start]:
            lengths = {
                each: len(list(takewhile(lambda held: each in held, conditions[start:])))  # noqa: B023
                for each in sorted(conditions[start], key=str)
            }
            condition, length = max(lengths.items(), key=lambda pair: pair[1])
            node = Branch(condition, _branches(nodes[start : start + length], known | {condition}))
        elif isinstance(node, Loop):
            node = replace(node, body=_branches(node.body, known))
        found.append(node)
        start += length
    return found
