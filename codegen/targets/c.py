"""C in which the loop over lanes is a SIMD vector. Nothing rests on auto-vectorization."""

from collections.abc import Sequence
from importlib.resources import files
from math import prod
from typing import Any

import cgen
import loopy as lp
import pymbolic.primitives as p
from loopy.target.c import CASTBuilder

from rheodg.codegen.lowering.convention import Argument
from rheodg.codegen.lowering.program import (
    EXPECT,
    FORGET,
    HELPER,
    ITEM,
    LANE,
    TOUCH,
    Expression,
    Program,
    Work,
)
from rheodg.codegen.targets.printer import ATOM, SUM, Printer, ReadableBuilder, axes, function_source, plain

# How templates/lanes.h defines each function for a vector; the rest go lane by lane.
LIBMVEC = dict.fromkeys(("exp", "log", "pow", "sin", "cos"), "ALL") | dict.fromkeys(
    ("expm1", "tanh"), "NEWER"
)
CACHE_LINE = 64
BURST = 4  # cache lines that are fetched from one row at a time
SPARE = 1.15  # fetches run past the ends of rows, and the shortest loops make none


class LanePrinter(Printer):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._vectors = {LANE.name}  # variables that differ between lanes
        self._paced: set[int] = set()  # loops that fetch ahead

    def _varies(self, node: Expression) -> bool:
        if isinstance(node, p.Variable):
            return node.name in self._vectors
        if isinstance(node, p.Subscript):
            return self._varies(node.aggregate) or any(map(self._varies, node.index_tuple))
        if isinstance(node, p.Sum | p.Product):
            return any(map(self._varies, node.children))
        if isinstance(node, p.Quotient):
            return self._varies(node.numerator) or self._varies(node.denominator)
        return isinstance(node, p.Call | p.If)

    def _vector(self, node: Expression, binding: int = 0) -> str:
        return self.show(node, binding) if self._varies(node) else f"broadcast({self.show(node)})"

    def subscript(self, node: p.Subscript) -> str:
        argument = self.program.arguments.get(node.aggregate.name)
        if argument is None or not argument.laned:
            return super().subscript(node)
        *indices, lane = node.index_tuple
        assert lane == LANE, "lanes move in helpers alone"
        return super().subscript(p.Subscript(node.aggregate, tuple(indices)))

    def call(self, name: str, arguments: Sequence[Expression]) -> str:
        return f"{name}_lanes({', '.join(map(self._vector, arguments))})"

    def logic(self, node: Expression) -> str:
        if isinstance(node, p.If):
            return (
                f"choose({self._mask(node.condition)}, {self._vector(node.then)}, {self._vector(node.else_)})"
            )
        return super().logic(node)

    def _mask(self, node: Expression) -> str:
        if isinstance(node, p.Comparison):
            return f"(lane_mask)({self._vector(node.left, SUM)} {node.operator} {self.show(node.right, SUM)})"
        if isinstance(node, p.LogicalNot):
            return f"~{self._mask(node.child)}"
        return (
            "("
            + (" & " if isinstance(node, p.LogicalAnd) else " | ").join(map(self._mask, node.children))
            + ")"
        )

    def assignment(self, target: Expression, value: Expression, integer: bool) -> str:
        if isinstance(target, p.Variable):
            if not self._varies(value):
                return super().assignment(target, value, integer)
            self._vectors.add(target.name)
            return (
                f"const {'lane_indices' if integer else 'lanes'} {self.show(target)} = {self._vector(value)}"
            )
        argument = self.program.arguments.get(target.aggregate.name)
        if argument is not None and not argument.laned:
            offset, index = target.index_tuple[0].children
            start = f"{argument.name} + {self.show(offset, ATOM)}"
            later = 2 * prod(self.program.arguments[index.aggregate.name].shape)  # two items on
            places = f"&{self.show(index)}, item + 2 < count ? {later} : 0"
            return f"scatter({start}, {places}, {self._vector(value)})"
        if isinstance(value, p.Sum) and value.children[0] is target:
            return f"{self.show(target)} += {self._vector(value.children[1])}"
        return f"{self.show(target)} = {self._vector(value)}"

    def scratch(self, variable: lp.TemporaryVariable) -> str:
        self._vectors.add(variable.name)
        name, shape = plain(variable.name), list(variable.shape)
        takers = (hint[0] for key, hint in self.program.hints.items() if key.startswith(f"{HELPER}take_over"))
        if any(row.aggregate.name == variable.name for row in takers):  # it may point a row elsewhere
            rows = ", ".join(f"own_{name}[{row}]" for row in range(shape[0]))
            return f"lanes own_{name}{axes(shape)}; stored_lanes (*{name}[]){axes(shape[2:])} = {{{rows}}}"
        if (
            len(shape) > 2 and shape[-1] % 4 == 0
        ):  # strides of 2^n would map all planes to one set of the cache
            shape[-1] += 1
        return f"lanes {name}{axes(shape)}"

    def hint(self, kind: str, value: Expression) -> list[str]:
        program = self.program
        if kind.startswith(HELPER):
            return [self._helper(kind.removeprefix(HELPER), value)]
        if kind == FORGET:
            return ["forget_rows(&fetcher);"]
        if kind == TOUCH and len(value.index_tuple) == 1:
            row = Printer.subscript(self, value)
            return [f"fetch_row({row}, sizeof {row});"]
        if kind == TOUCH:
            return [f"__builtin_prefetch(&{self.show(value)}, 0, 2);"]
        if kind == EXPECT:
            row = Printer.subscript(self, value)
            return [f"expect_row(&fetcher, {row}, sizeof {row});"]
        if value.fetches:
            return [self._helper("fetch_part", arguments) for arguments in value.fetches]
        # Each loop fetches for the work that the loops inside it, which are already printed, have left over.
        rate = SPARE * program.expected_bytes / CACHE_LINE / max(1, program.operations)
        due = rate * self._unpaced(value)
        if due < 0.6 * BURST:
            return []
        self._paced.add(id(value))
        turns = max(1, round(due / BURST))
        call = f"fetch_lines(&fetcher, {round(due / turns)});"
        return [call if turns == 1 else f"for (int turn = 0; turn < {turns}; ++turn) {call}"]

    def _helper(self, name: str, arguments: Sequence[Expression]) -> str:
        """Its arguments may be whole rows."""
        return f"{name}({', '.join(map(Printer(self.program).show, arguments))});"

    def _unpaced(self, work: Work) -> float:
        inner = (turns * self._unpaced(part) for turns, part in work.inner if id(part) not in self._paced)
        return work.operations + sum(inner)

    def declaration(self) -> str:
        return _declaration(self.program)


class ScalarPrinter(Printer):
    def declaration(self) -> str:
        return _declaration(self.program)


def _declaration(program: Program) -> str:
    def declare(argument: Argument) -> str:
        kind: str = argument.type
        if argument.laned:
            kind = "lane_indices" if argument.type == "int" else "stored_lanes"
        rows = "" if argument.role == "parameter" else "[restrict]" + axes(argument.shape)
        return f"{'' if argument.written else 'const '}{kind} {argument.name}{rows}"

    arguments = ["const int count", *map(declare, program.ordered_arguments)]
    return f"void {program.name}(\n    " + ",\n    ".join(arguments) + ")"


class _Builder(ReadableBuilder, CASTBuilder):
    def emit_sequential_loop(
        self, codegen_state: Any, iname: str, *loop: Any, **named: Any
    ) -> cgen.Generable:
        if iname == LANE.name:
            return named["inner"] if "inner" in named else loop[3]
        code = super().emit_sequential_loop(codegen_state, iname, *loop, **named)
        program, before, after = self.target.printer.program, [], []
        if iname != ITEM.name or not program.lanes:
            return code
        if program.precision == "float":
            before.append("const unsigned callers_mode = flush_subnormals()")
            after.append("restore_mode(callers_mode)")
        if program.expected_bytes:
            before.append("struct span fetched_rows[MOST_ROWS] = {{0}}")
            before.append("struct fetcher fetcher = {.rows = fetched_rows}")
        return cgen.Block([*map(cgen.Statement, before), code, *map(cgen.Statement, after)])


class _Target(lp.CTarget):
    def __init__(self, printer: Printer) -> None:
        super().__init__()
        self.printer = printer

    def get_device_ast_builder(self) -> _Builder:
        return _Builder(self)


def source(program: Program) -> str:
    """A file that compiles alone."""
    printer = LanePrinter(program) if program.lanes else ScalarPrinter(program)
    function = function_source(program.kernel(), _Target(printer))
    lines = [f"typedef {program.precision} real;"]
    if program.lanes:
        single = program.precision == "float"
        lines += [
            f"typedef {'int' if single else 'long long'} lane_integer;",
            f"#define REAL_BYTES {4 if single else 8}",
            f"#define LANES {program.lanes}\n",
            files("rheodg.templates").joinpath("lanes.h").read_text(),
            *(f"{LIBMVEC.get(f, 'EACH')}_{'LANES' if f in LIBMVEC else 'LANE'}_{arity}({f})"
              for f, arity in sorted(printer.functions.items())),
        ]  # fmt: skip
    return "\n".join([*lines, "", function])
