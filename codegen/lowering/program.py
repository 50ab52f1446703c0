"""Writes a loopy kernel statement by statement, in the order in which it runs."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, get_args

import islpy as isl
import loopy as lp
import numpy as np
import pymbolic.primitives as p
from loopy.kernel.data import Iname
from loopy.schedule import CallKernel, EnterLoop, LeaveLoop, ReturnFromKernel, RunInstruction

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.lowering.convention import RESERVED, Argument, Precision, Role

Expression = Any  # a pymbolic expression or a number
DTYPES = {"double": np.float64, "float": np.float32, "int": np.int32}
ITEM, LANE = p.Variable("item"), p.Variable("lane")
# loopy wants every name unique. What follows this mark is left out of the source, where scopes do that.
UNIQUE = "__"
LABEL, DECLARE = "label:", "declare:"
FORGET, EXPECT, FETCH, TOUCH, HELPER = "forget:", "expect:", "fetch:", "touch:", "helper:"
_NUMBERS = re.compile(rf"({UNIQUE}\d+)+$")


def plain(name: str) -> str:
    return _NUMBERS.sub("", name)


@dataclass(frozen=True)
class Array:
    """An array, or a part of one whose first indices are fixed. A full index gives an expression."""

    name: str
    shape: tuple[Any, ...]  # integers, and None for the number of rows
    laned: bool = False
    prefix: tuple[Expression, ...] = ()

    def part(self, *indices: Expression) -> "Array":
        return replace(self, shape=self.shape[len(indices) :], prefix=self.prefix + indices)

    @property
    def whole(self) -> Expression:
        """Its address."""
        return p.Subscript(p.Variable(self.name), self.prefix)

    def at(self, *indices: Expression, lane: Expression = LANE) -> Expression:
        assert len(indices) == len(self.shape), f"{self.name} has {len(self.shape)} axes"
        return p.Subscript(p.Variable(self.name), self.prefix + indices + (lane,) * self.laned)


@dataclass
class Work:
    """What one turn of a loop or branch computes, itself and in those inside it."""

    operations: float = 0
    inner: list[tuple[float, "Work"]] = field(default_factory=list)  # with their numbers of turns
    turn: Expression = None  # of a loop over a range, from 0
    turns: int = 0
    fetches: list[tuple] = field(default_factory=list)  # the arguments of `fetch_part`, for each turn

    @property
    def total(self) -> float:
        return self.operations + sum(turns * part.total for turns, part in self.inner)

    @property
    def loops(self) -> list["Work"]:
        return [part for _, part in self.inner if part.turns]


class Program:
    """The body of a loop over items and, unless `lanes` is 0, over the lanes of each."""

    def __init__(self, name: str, precision: Precision, lanes: int) -> None:
        self.name, self.precision, self.lanes = name, precision, lanes
        self.arguments: dict[str, Argument] = {}
        self.temporaries: dict[str, lp.TemporaryVariable] = {}
        self._instructions: list[lp.InstructionBase] = []
        self._domains = ["[count] -> {[item]: 0 <= item < count}"]
        self._inames = ["item"]
        if lanes:
            self._domains.append(f"{{[lane]: 0 <= lane < {lanes}}}")
            self._inames.append("lane")
        self._order: list[Any] = []
        self._conditions: list[Expression] = []
        self._scopes: list[set[str]] = [{"count", *self._inames}]
        self._numbers = itertools.count()
        self._repeats = [1.0]
        self.operations = 0.0  # on reals, for an item and lane
        self._work = [Work()]
        self.hints: dict[str, Any] = {}  # by instruction: what to expect or touch, or the work to fetch for
        self.expected_bytes = 0.0
        self._usual: set[str] = set()  # arguments that are used outside rare branches

    def argument(
        self, name: str, role: Role, shape: Sequence[int] = (), type: Any = None, laned: bool | None = None
    ) -> Array:
        laned = bool(self.lanes) if laned is None else laned
        self._declare(Argument(name, role, type or self.precision, tuple(shape), laned))
        if all(self._repeats):
            self._usual.add(name)
        return Array(name, (None, *shape), laned)

    @property
    def ordered_arguments(self) -> list[Argument]:
        return sorted(self.arguments.values(), key=lambda a: (get_args(Role).index(a.role), a.name))

    @property
    def work(self) -> Work:
        """Of the loop or branch that is being written."""
        return self._work[-1]

    @property
    def hands_over(self) -> bool:
        return any(argument.role == "handover" for argument in self.arguments.values())

    @property
    def streamed_arguments(self) -> list[Argument]:
        """Those that pass through memory for a usual item. Fluxes that are handed over stay in the cache."""
        usual = (argument for argument in self.arguments.values() if argument.name in self._usual)
        return [
            argument for argument in usual if argument.laned and argument.role not in ("handover", "inbox")
        ]

    def parameter(self, name: str) -> Expression:
        self._declare(Argument(name, "parameter", self.precision))
        return p.Variable(name)

    def table(self, name: str, values: np.ndarray) -> Array:
        """Constants that are the same in all lanes."""
        dtype = np.int32 if values.dtype.kind == "i" else DTYPES[self.precision]
        self.temporaries[name] = lp.TemporaryVariable(
            name,
            dtype,
            values.shape,
            lp.AddressSpace.GLOBAL,
            initializer=np.ascontiguousarray(values, dtype),
            read_only=True,
        )
        return Array(name, values.shape)

    def scratch(self, name: str, shape: Sequence[int]) -> Array:
        """A new private array, declared here."""
        name = self._temporary(name, DTYPES[self.precision], tuple(shape))
        self._append(lp.NoOpInstruction, DECLARE + name)
        return Array(name, tuple(shape))

    def let(self, name: str, value: Expression, integer: bool = False) -> Expression:
        """A new constant, declared here."""
        variable = p.Variable(self._temporary(name, np.int32 if integer else DTYPES[self.precision], ()))
        self._append(lp.Assignment, "let", assignee=variable, expression=value)
        if not integer:
            self._count(value)
        return variable

    def store(self, target: Expression, value: Expression, add: bool = False) -> None:
        name = target.aggregate.name
        if name in self.arguments:
            self.arguments[name] = replace(self.arguments[name], written=True)
        value = p.Sum((target, value)) if add else value
        self._append(lp.Assignment, "store", assignee=target, expression=value)
        self._count(value)

    def label(self, text: str) -> None:
        self._append(lp.NoOpInstruction, LABEL + text)

    def call(self, helper: str, *arguments: Expression) -> None:
        """For C alone: a function of templates/lanes.h, for work in which each lane goes its own way."""
        self.hints[self._append(lp.NoOpInstruction, HELPER + helper)] = arguments

    def touch(self, entry: Expression) -> None:
        """Fetches an entry or a row that will be needed soon. It may lie outside the array."""
        self.hints[self._append(lp.NoOpInstruction, TOUCH)] = entry

    def expect(self, name: str, row: Expression) -> None:
        """Announces that a row of an argument will be needed soon. It is fetched bit by bit, in all loops."""
        self.hints[self._append(lp.NoOpInstruction, EXPECT)] = p.Subscript(p.Variable(name), (row,))
        self.expected_bytes += prod(self._repeats) * self.arguments[name].row_bytes * self.lanes

    @contextmanager
    def looking_ahead(self, rows: Array | None = None) -> Iterator[Expression]:
        """Ends an item. Yields the row of the item after the next, for the caller to expect its data."""
        self.label("What to fetch during the next item, for the one after it")
        with self.when(ITEM + 2, "<", p.Variable("count")):
            row = self.let("upcoming", rows.at(ITEM + 2) if rows else ITEM + 2, integer=True)
            self.hints[self._append(lp.NoOpInstruction, FORGET)] = None
            yield row

    @contextmanager
    def loop(self, name: str, indices: range | tuple[Expression, Expression]) -> Iterator[Expression]:
        """A loop over a range, or between two integer constants of the program."""
        if isinstance(indices, range) and len(indices) == 1:
            yield indices.start
            return
        start, stop = (indices.start, indices.stop) if isinstance(indices, range) else indices
        with self._scope(len(indices) if isinstance(indices, range) else 1):
            iname = self._unique(name)
            bounds = "" if isinstance(indices, range) else f"[{start}, {stop}] -> "
            self._domains.append(f"{bounds}{{[{iname}]: {start} <= {iname} < {stop}}}")
            self._inames.append(iname)
            self._order.append(EnterLoop(iname=iname))
            if isinstance(indices, range):
                self.work.turn, self.work.turns = p.flattened_sum([p.Variable(iname), -start]), len(indices)
            yield p.Variable(iname)
            self.hints[self._append(lp.NoOpInstruction, FETCH)] = self.work
            self._order.append(LeaveLoop(iname=self._inames.pop()))

    @contextmanager
    def loops(self, names: Sequence[str], extents: Sequence[int]) -> Iterator[tuple[Expression, ...]]:
        with ExitStack() as stack:
            pairs = zip(names, extents, strict=False)
            yield tuple(stack.enter_context(self.loop(name, range(extent))) for name, extent in pairs)

    @contextmanager
    def when(self, left: Expression, operator: str, right: Expression, share: float = 1) -> Iterator[None]:
        """A branch, which all lanes take together. `share` says how often, for the cost."""
        self._conditions.append(p.Comparison(left, operator, right))
        with self._scope(share):
            yield
        self._conditions.pop()

    def kernel(self) -> lp.LoopKernel:
        """The kernel, already linearized: the order of writing is the schedule, so loopy need not search."""
        arguments = [lp.ValueArg("count", np.int32)]
        for argument in self.ordered_arguments:
            dtype = DTYPES[argument.type]
            if argument.role == "parameter":
                arguments.append(lp.ValueArg(argument.name, dtype))
            else:
                shape = (None, *argument.shape) + (self.lanes,) * argument.laned
                arguments.append(
                    lp.GlobalArg(argument.name, dtype, shape, order="C", is_output=argument.written)
                )
        domains = [isl.BasicSet(domain) for domain in self._domains]
        inames = [name for domain in domains for name in domain.get_var_names(isl.dim_type.set)]
        order = [
            CallKernel(kernel_name=self.name),
            *(EnterLoop(iname=iname) for iname in self._inames),
            *self._order,
            *(LeaveLoop(iname=iname) for iname in reversed(self._inames)),
            ReturnFromKernel(kernel_name=self.name),
        ]
        return lp.LoopKernel(
            domains=domains,
            instructions=self._instructions,
            args=arguments,
            assumptions=isl.BasicSet("[count] -> {: count >= 1}"),
            temporary_variables=self.temporaries,
            inames={name: Iname(name, frozenset()) for name in inames},
            substitutions={},
            options=lp.Options(),
            target=lp.CTarget(),
            tags=frozenset(),
            name=self.name,
            linearization=order,
            state=lp.KernelState.LINEARIZED,
        )

    @contextmanager
    def _scope(self, repeats: float) -> Iterator[None]:
        self._scopes.append(set())
        self._repeats.append(repeats)
        self.work.inner.append((repeats, work := Work()))
        self._work.append(work)
        yield
        self._work.pop()
        self._repeats.pop()
        self._scopes.pop()

    def _declare(self, argument: Argument) -> None:
        if (
            argument.name in RESERVED
            or self.arguments.setdefault(argument.name, argument).role != argument.role
        ):
            raise FormError(
                f"The generated code needs the name {argument.name!r} for itself: choose another."
            )

    def _count(self, value: Expression) -> None:
        self.operations += prod(self._repeats) * (operations := _operations(value))
        self.work.operations += operations

    def _unique(self, name: str) -> str:
        first = f"{name}_here" if name in self.arguments else name
        candidates = itertools.chain([first], (f"{name}_{number}" for number in itertools.count(2)))
        name = next(c for c in candidates if not any(c in names for names in (self.arguments, *self._scopes)))
        self._scopes[-1].add(name)
        return f"{name}{UNIQUE}{next(self._numbers)}"

    def _temporary(self, name: str, dtype: type, shape: tuple[int, ...]) -> str:
        name = self._unique(name)
        self.temporaries[name] = lp.TemporaryVariable(name, dtype, shape, lp.AddressSpace.PRIVATE)
        return name

    def _append(self, kind: type, name: str, **fields: Expression) -> str:
        instruction = kind(
            id=f"{name}{UNIQUE}{next(self._numbers)}",
            happens_after=frozenset(previous.id for previous in self._instructions[-1:]),
            within_inames=frozenset(self._inames),
            predicates=frozenset(self._conditions),
            **fields,
        )
        self._instructions.append(instruction)
        self._order.append(RunInstruction(insn_id=instruction.id))
        return str(instruction.id)


def _operations(node: Expression) -> int:
    if isinstance(node, p.Sum | p.Product):
        signs = sum(isinstance(child, int | float) and child == -1 for child in node.children)
        return (
            len(node.children)
            - 1
            - signs * isinstance(node, p.Product)
            + sum(map(_operations, node.children))
        )
    if isinstance(node, p.Quotient):
        return 1 + _operations(node.numerator) + _operations(node.denominator)
    if isinstance(node, p.Call):
        return 1 + sum(map(_operations, node.parameters))
    if isinstance(node, p.If):
        return _operations(node.then) + _operations(node.else_)
    return 0
