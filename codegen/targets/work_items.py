"""OpenCL's first schedule, in which each lane of each item is a work-item."""

from typing import Any

import cgen
import loopy as lp
from loopy.target.c import CASTBuilder

from rheodg.codegen.lowering.convention import Argument
from rheodg.codegen.lowering.program import ITEM, LANE, Program
from rheodg.codegen.targets.printer import Printer, ReadableBuilder, axes, function_source


class WorkItemPrinter(Printer):
    table_qualifier = "__constant"

    def declaration(self) -> str:
        arguments = ["const int count", *map(self._declare, self.program.ordered_arguments)]
        return f"__kernel void {self.program.name}(\n    " + ",\n    ".join(arguments) + ")"

    def is_restricted(self, argument: Argument) -> bool:
        return True

    def _declare(self, argument: Argument) -> str:
        if argument.role == "parameter":
            return f"const {argument.type} {argument.name}"
        row = axes((*argument.shape, *("LANES",) * argument.laned))
        pointer = f"*{'restrict ' * self.is_restricted(argument)}{argument.name}"
        pointer = f"({pointer}){row}" if row else pointer
        return f"__global {'' if argument.written else 'const '}{argument.type} {pointer}"


class _Builder(ReadableBuilder, CASTBuilder):
    def emit_sequential_loop(
        self, codegen_state: Any, iname: str, *loop: Any, **named: Any
    ) -> cgen.Generable:
        if iname not in (ITEM.name, LANE.name):
            return super().emit_sequential_loop(codegen_state, iname, *loop, **named)
        inner = named["inner"] if "inner" in named else loop[3]
        opening = [
            f"const int {iname} = own_{iname}()",
            *["if (item >= count) return"] * (iname == ITEM.name),
        ]
        body = inner.contents if isinstance(inner, cgen.Block) else [inner]
        return cgen.Block([*map(cgen.Statement, opening), *body])


class _Target(lp.CTarget):
    def __init__(self, program: Program) -> None:
        super().__init__()
        self.printer = WorkItemPrinter(program)

    def get_device_ast_builder(self) -> _Builder:
        return _Builder(self)


def function(program: Program) -> str:
    return function_source(program.kernel(), _Target(program))
