"""What the printers share: arrays keep their axes, and variables are declared where they arise."""

import re
from collections.abc import Sequence
from typing import Any

import cgen
import loopy as lp
import numpy as np
import pymbolic.primitives as p
from loopy.target.c import FunctionDeclarationWrapper

from rheodg.codegen.lowering.program import DECLARE, LABEL, UNIQUE, Expression, Program, plain
from rheodg.codegen.targets.outline import Loop, Run, generated, outline_of

SUM, PRODUCT, ATOM = 1, 2, 3  # how tightly an expression binds


def axes(shape: Sequence[Any]) -> str:
    return "".join(f"[{extent}]" for extent in shape)


class Printer:
    """Prints expressions and declarations for one lane. Targets override what differs."""

    table_qualifier = "static const"

    def __init__(self, program: Program) -> None:
        self.program = program
        self.functions: dict[str, int] = {}  # those called, with their numbers of arguments

    def __call__(self, expression: Expression, *_: object, **__: object) -> str:
        return self.show(expression)

    def show(self, node: Expression, binding: int = 0) -> str:
        if isinstance(node, p.Variable):
            return plain(node.name)
        if isinstance(node, int | np.integer):
            return str(node)
        if isinstance(node, float):
            return self.literal(node)
        if isinstance(node, p.Subscript):
            return self.subscript(node)
        if isinstance(node, p.Call):
            self.functions[node.function.name] = len(node.parameters)
            return self.call(node.function.name, node.parameters)
        own, text = self._operation(node)
        return f"({text})" if own < binding else text

    def _operation(self, node: Expression) -> tuple[int, str]:
        if isinstance(node, p.Sum):
            return SUM, " + ".join(self.show(term, SUM) for term in node.children).replace("+ -", "- ")
        if isinstance(node, p.Product):
            negated = isinstance(node.children[0], int | float) and node.children[0] == -1
            return PRODUCT, "-" * negated + " * ".join(self.show(f, ATOM) for f in node.children[negated:])
        if isinstance(node, p.Quotient | p.FloorDiv | p.Remainder):  # indices are never negative
            operator = "%" if isinstance(node, p.Remainder) else "/"
            return (
                PRODUCT,
                f"{self.show(node.numerator, PRODUCT)} {operator} {self.show(node.denominator, ATOM)}",
            )
        return 0, self.logic(node)

    def logic(self, node: Expression) -> str:
        if isinstance(node, p.Comparison):
            return f"{self.show(node.left, SUM)} {node.operator} {self.show(node.right, SUM)}"
        if isinstance(node, p.If):
            return "{} ? {} : {}".format(
                *(self.show(x, SUM) for x in (node.condition, node.then, node.else_))
            )
        if isinstance(node, p.LogicalNot):
            return f"!{self.show(node.child, ATOM)}"
        joint = {p.LogicalAnd: " && ", p.LogicalOr: " || "}[type(node)]
        return joint.join(self.show(child, SUM * (len(node.children) > 1)) for child in node.children)

    def literal(self, value: float) -> str:
        # 15 digits drop the last bits, in which tables differ between linear algebra libraries.
        single = self.program.precision == "float"
        return repr(float(f"{value:.{9 if single else 15}g}")) + "f" * single

    def subscript(self, node: p.Subscript) -> str:
        return plain(node.aggregate.name) + axes([self.show(index) for index in node.index_tuple])

    def call(self, name: str, arguments: Sequence[Expression]) -> str:
        return f"{name}({', '.join(map(self.show, arguments))})"

    def statement(self, instruction: lp.InstructionBase) -> list[str]:
        program = self.program
        if isinstance(instruction, lp.Assignment):
            variable = program.temporaries.get(instruction.assignee_name)
            integer = variable is not None and variable.dtype.is_integral()
            return [self.assignment(instruction.assignee, instruction.expression, integer) + ";"]
        text = instruction.id.rpartition(UNIQUE)[0]
        if text.startswith(DECLARE):
            return [self.scratch(program.temporaries[text.removeprefix(DECLARE)]) + ";"]
        if text.startswith(LABEL):
            return ["", f"/* {text.removeprefix(LABEL)} */"]
        return self.hint(text, program.hints[instruction.id])

    def hint(self, kind: str, value: Expression) -> list[str]:
        """About memory that will be needed. A target may ignore it."""
        return []

    def assignment(self, target: Expression, value: Expression, integer: bool) -> str:
        if isinstance(target, p.Variable):
            return f"const {'int' if integer else 'real'} {self.show(target)} = {self.show(value)}"
        if isinstance(value, p.Sum) and value.children[0] is target:
            return f"{self.show(target)} += {self.show(value.children[1])}"
        return f"{self.show(target)} = {self.show(value)}"

    def scratch(self, variable: lp.TemporaryVariable) -> str:
        return f"real {plain(variable.name)}{axes(variable.shape)}"

    def declaration(self) -> str:
        raise NotImplementedError

    def table(self, variable: lp.TemporaryVariable) -> str:
        def braces(values: np.ndarray) -> str:
            return "{" + ", ".join(map(braces, values)) + "}" if values.ndim else self.show(values.item())

        kind = "int" if variable.dtype.is_integral() else "real"
        rows = ",\n  ".join(map(braces, variable.initializer))
        return f"{self.table_qualifier} {kind} {variable.name}{axes(variable.shape)} = {{\n  {rows}}};"


class ReadableBuilder:
    """Mixed into one of loopy's AST builders, so that its text comes from the target's `printer`."""

    target: Any

    def get_expression_to_code_mapper(self, codegen_state: Any) -> Printer:
        printer: Printer = self.target.printer
        return printer

    def get_temporary_decls(self, codegen_state: Any, schedule_index: int) -> list[cgen.Generable]:
        return []

    def emit_noop_with_comment(self, s: str) -> cgen.Generable:
        return self._block(self.target.runs[s[s.index("=") + 1 : -1]])  # loopy passes "no-op (insn=ID)"

    def _block(self, run: Run) -> cgen.Block:
        code = []
        for part in run:
            if isinstance(part, Loop):
                head = part.head
                code.append(cgen.For(head.start, head.condition, head.update, self._block(part.body)))
            else:
                code += map(cgen.Line, self.target.printer.statement(part))
        return cgen.Block(code)

    def emit_sequential_loop(
        self,
        codegen_state: Any,
        iname: str,
        iname_dtype: Any,
        lbound: Any,
        ubound: Any,
        inner: Any,
        hints: Any,
    ) -> cgen.Generable:
        show, name = self.target.printer.show, plain(iname)
        stop = (
            ubound + 1
            if isinstance(ubound, int)
            else p.flattened_sum([c for c in ubound.children if c != -1])
        )
        body = inner if isinstance(inner, cgen.Block) else cgen.Block([inner])
        return cgen.For(f"int {name} = {show(lbound)}", f"{name} < {show(stop)}", f"++{name}", body)

    def emit_if(self, condition_str: str, ast: cgen.Generable) -> cgen.Generable:
        return cgen.If(condition_str, ast if isinstance(ast, cgen.Block) else cgen.Block([ast]))

    def get_function_declaration(self, *_: object) -> tuple[list[Any], cgen.Generable]:
        return [], FunctionDeclarationWrapper(cgen.Value("void", "unused"))

    def get_function_definition(self, codegen_state: Any, *parts: Any) -> cgen.Generable:
        printer, body = self.target.printer, parts[-1]
        tables = [t for t in printer.program.temporaries.values() if t.initializer is not None]
        lines = [*(printer.table(table) + "\n" for table in tables), printer.declaration()]
        return cgen.Collection(
            [*map(cgen.Line, lines), body if isinstance(body, cgen.Block) else cgen.Block([body])]
        )

    def preamble_generators(self) -> list[Any]:
        return []


def function_source(kernel: lp.LoopKernel, target: Any) -> str:
    """Runs loopy's code generator on a linearized kernel."""
    outline = outline_of(kernel.copy(temporary_variables={}, target=target))
    return re.sub(r" +\n", "\n", str(generated(outline).ast)) + "\n"
