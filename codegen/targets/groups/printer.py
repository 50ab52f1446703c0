"""Prints a kernel that has the schedule for GPUs."""

from collections import ChainMap
from collections.abc import Iterator
from itertools import count

import loopy as lp
import pymbolic.primitives as p

from rheodg.codegen.lowering.convention import Argument, Group
from rheodg.codegen.lowering.program import ITEM, LABEL, UNIQUE, Expression, Program
from rheodg.codegen.targets.groups.nest import Branch, Loop, Nest, Node, declared, indices_of, is_constant
from rheodg.codegen.targets.groups.sharing import CELL, GROUP, shared_loops
from rheodg.codegen.targets.groups.tiles import LOCAL, WORKSPACE, entries_of
from rheodg.codegen.targets.printer import axes
from rheodg.codegen.targets.work_items import WorkItemPrinter

_FENCES = {"local": "CLK_LOCAL_MEM_FENCE", "global": "CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE"}


class GroupPrinter(WorkItemPrinter):
    """Transformations move declarations between scopes, so it gives out the names anew."""

    def __init__(self, program: Program, kernel: lp.LoopKernel) -> None:
        super().__init__(program)
        self._nest, self._real = Nest(kernel), 8 if program.precision == "double" else 4
        self._names = ChainMap({name: name for name in ("count", ITEM.name, *program.arguments)})
        self._taken = ChainMap(dict.fromkeys(self._names))
        self._local = entries_of(kernel, LOCAL)
        self.group = Group(
            cells=len(indices_of(self._nest.frame[1], CELL)),
            workers=max((len(loop.indices) for loop in shared_loops(self._nest.body)), default=1),
            workspace=entries_of(kernel, WORKSPACE) * self._real,
        )

    def function(self) -> str:
        group, spilled = self.group, self.group.workspace // self._real
        tables = [self.table(t) + "\n" for t in self._nest.temporaries.values() if t.initializer is not None]
        head = (
            f"__attribute__((reqd_work_group_size({group.cells}, {group.workers}, 1)))\n{self.declaration()}"
        )
        opening = [f"__local real {self._declare_name(LOCAL)}[{self._local}];"] if self._local else []
        if spilled:
            head = f"{head[:-1]},\n    __global real *{self._declare_name(WORKSPACE)})"
            opening.append(f"{self._names[WORKSPACE]} += get_group_id(0) * {spilled};")
        opening += [
            "const int item = own_item();",
            f"const int {self._declare_name(GROUP)} = own_lane() / {group.cells};",
            f"const int {self._declare_name(CELL, 'cell')} = get_local_id(0);",
            f"const int {self._declare_name('worker')} = get_local_id(1);",
        ]
        return "\n".join([*tables, head, *_braced([*opening, *self._lines(self._nest.body)]), ""])

    def is_restricted(self, argument: Argument) -> bool:
        """A compiler may take it that a barrier changes nothing behind a restricted pointer."""
        return not argument.written

    def show(self, node: Expression, binding: int = 0) -> str:
        if isinstance(node, p.Variable):
            return self._names.get(node.name, node.name)
        return super().show(node, binding)

    def subscript(self, node: p.Subscript) -> str:
        return self.show(node.aggregate) + axes([self.show(index) for index in node.index_tuple])

    def _declare_name(self, name: str, stem: str = "") -> str:
        stem = stem or name.partition(UNIQUE)[0]
        candidates = (stem + f"_{number}" * (number > 1) for number in count(1))
        self._names[name] = free = next(text for text in candidates if text not in self._taken)
        self._taken[free] = None
        return free

    def _lines(self, nodes: list[Node]) -> Iterator[str]:
        for node in nodes:
            if isinstance(node, Loop | Branch):
                self._names, self._taken = self._names.new_child(), self._taken.new_child()
                yield from self._opening(node)
                yield from _braced(list(self._lines(node.body)))
                self._names, self._taken = self._names.parents, self._taken.parents
            else:
                yield from self._statement(node)

    def _opening(self, node: Loop | Branch) -> Iterator[str]:
        if isinstance(node, Branch):
            yield f"if ({self.show(node.condition)})"
        elif node.shared:
            self._names[node.iname] = self._names["worker"]
            if len(node.indices) < self.group.workers:
                yield f"if ({self._names['worker']} < {len(node.indices)})"
        else:
            name, (start, goes_on) = self._declare_name(node.iname), bounds(node)
            yield f"for (int {name} = {self.show(start)}; {self.show(goes_on)}; ++{name})"

    def _statement(self, step: lp.InstructionBase) -> list[str]:
        if isinstance(step, lp.BarrierInstruction):
            return [f"barrier({_FENCES[step.mem_kind]});"]
        if name := declared(step):
            return [self._array(self._nest.temporaries[name])]
        if step.id.startswith(LABEL):
            return self.statement(step)
        target, value = step.assignee, step.expression
        if is_constant(step):
            self._declare_name(target.name)
        elif isinstance(value, p.Sum) and len(value.children) == 2 and value.children[0] == target:
            target = value.children[0]  # the same object, which makes it +=
        is_integer = is_constant(step) and self._nest.temporaries[target.name].dtype.is_integral()
        return [self.assignment(target, value, is_integer) + ";"]

    def _array(self, array: lp.TemporaryVariable) -> str:
        name, row = self._declare_name(array.name), axes(array.shape[1:])
        if not array.base_storage:
            return f"real {name}{axes(array.shape)};"
        kind = f"__{'local' if array.base_storage == LOCAL else 'global'} real"
        start = f"{self._names[array.base_storage]} + {array.offset}"
        return f"{kind} (*const {name}){row} = ({kind} (*){row})({start});"


def bounds(loop: Loop) -> tuple[Expression, Expression]:
    """Its first index, and its condition. Each of isl's constraints says that a sum is not negative."""
    if loop.indices:
        return loop.indices.start, p.Comparison(p.Variable(loop.iname), "<", loop.indices.stop)

    def side(terms: dict, sign: int, constant: int = 0) -> Expression:
        named = [(sign * factor, name) for name, factor in terms.items() if name != 1 and sign * factor > 0]
        return p.flattened_sum([*(p.flattened_product([f, p.Variable(name)]) for f, name in named), constant])

    sums = [
        {name: factor.to_python() for name, factor in constraint.get_coefficients_by_name().items()}
        for constraint in loop.domain.get_constraints()
    ]
    lower, upper = (next(terms for terms in sums if sign * terms.get(loop.iname, 0) > 0) for sign in (1, -1))
    goes_on = p.Comparison(side(upper, -1), "<", side(upper, 1, upper.get(1, 0) + 1))
    return side(lower, -1, -lower.get(1, 0)), goes_on


def _braced(lines: list[str]) -> list[str]:
    return ["{", *(line and f"  {line}" for line in lines), "}"]
