"""What the printers share: arrays keep their axes, and variables are declared where they arise."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cgen
import islpy as isl
import loopy as lp
import numpy as np
import pymbolic.primitives as p
from constantdict import constantdict
from loopy.codegen import generate_code_for_a_single_kernel
from loopy.schedule import EnterLoop, LeaveLoop, RunInstruction
from loopy.target.c import FunctionDeclarationWrapper

from rheodg.codegen.lowering.program import DECLARE, LABEL, UNIQUE, Expression, Program

SUM, PRODUCT, ATOM = 1, 2, 3  # how tightly an expression binds
_NUMBERS = re.compile(rf"({UNIQUE}\d+)+$")


def plain(name: str) -> str:
    return _NUMBERS.sub("", name)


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
        run = self.target.runs[s[s.index("=") + 1 : -1]]  # loopy passes "no-op (insn=ID)"
        lines = [line for instruction in run for line in self.target.printer.statement(instruction)]
        return cgen.Block(list(map(cgen.Line, lines)))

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
    """Runs loopy's code generator on a linearized kernel.

    It takes milliseconds for each instruction, so one stands in for each straight run of them.
    """
    runs: dict[str, list[lp.InstructionBase]] = {}
    run: list[lp.InstructionBase] = []
    order = []
    for step in kernel.linearization:
        if not isinstance(step, RunInstruction):
            order.append(step)
            run = []
        elif run and kernel.id_to_insn[step.insn_id].predicates == run[0].predicates:
            run.append(kernel.id_to_insn[step.insn_id])
        else:
            order.append(step)
            run = runs[step.insn_id] = [kernel.id_to_insn[step.insn_id]]
    stand_ins = [
        lp.NoOpInstruction(id=first.id, within_inames=first.within_inames, predicates=first.predicates)
        for first, *_ in runs.values()
    ]
    target.runs = runs
    outline = kernel.copy(instructions=stand_ins, linearization=order, temporary_variables={}, target=target)
    kernel = _share_loops(outline)
    result = generate_code_for_a_single_kernel(kernel, constantdict(), target, is_entrypoint=True)
    return re.sub(r" +\n", "\n", str(result.device_programs[0].ast)) + "\n"


def _share_loops(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """Loops that read alike get one domain: loopy's time for a loop grows with the square of their number."""
    tested = " ".join({str(condition) for run in kernel.instructions for condition in run.predicates})
    domains: dict[str, isl.BasicSet] = {}
    shared = {}
    for domain in kernel.domains:
        (iname,) = domain.get_var_names(isl.dim_type.set)
        is_alone = iname in tested or domain.dim(isl.dim_type.param)
        text = str(domain) if is_alone else str(domain).replace(iname, plain(iname))
        shared[iname] = domains.setdefault(text, domain).get_var_names(isl.dim_type.set)[0]
    return kernel.copy(
        domains=list(domains.values()),
        inames={iname: kernel.inames[iname] for iname in shared.values()},
        instructions=[
            run.copy(within_inames=frozenset(shared[iname] for iname in run.within_inames))
            for run in kernel.instructions
        ],
        linearization=[
            replace(step, iname=shared[step.iname]) if isinstance(step, EnterLoop | LeaveLoop) else step
            for step in kernel.linearization
        ],
    )
