"""Turns the sympy expressions at a quadrature point into statements."""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, reduce
from itertools import chain
from typing import Any

import pymbolic.primitives as p
import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.operators import Named
from rheodg.codegen.language.terminals import Terminal, terminals
from rheodg.codegen.lowering.flux import REMEMBERED, WEIGHT, Flux
from rheodg.codegen.lowering.program import Expression, Program

FUNCTIONS = {
    *("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "floor", "erf"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "fmax", "fmin"),
}
RENAMED = {"Abs": "fabs", "ceiling": "ceil"}
Load = Callable[[sp.Symbol], Expression]


class _Hoisted(sp.Symbol):
    """Stands for a factor that a whole cell or face shares."""


class _Shared(sp.Symbol):
    """Stands for a part of the work at a point that is needed more than once."""


@lru_cache(REMEMBERED)
class _Split:
    """The factors that a whole cell or face shares, and the definitions and results at each point."""

    def __init__(self, steps: tuple[tuple[sp.Symbol, sp.Expr], ...], results: tuple[sp.Expr, ...]) -> None:
        self._varying = {WEIGHT, *(symbol for symbol, _ in steps)}
        self.hoisted: dict[sp.Expr, sp.Symbol] = {}
        self._varies, self._hoist = cache(self._find_varying), cache(self._hoist_anew)  # subtrees recur
        values = [self._hoist(_gather(value)) for value in (*dict(steps).values(), *results)]
        shared, values = sp.cse(values, sp.numbered_symbols("shared:", _Shared), order="none")
        self.definitions = dict(shared) | dict(zip(dict(steps), values, strict=False))
        self.results = values[len(steps) :]

    def _find_varying(self, expression: sp.Basic) -> bool:
        if isinstance(expression, Terminal):
            return expression.varies
        return expression in self._varying or any(map(self._varies, expression.args))

    def _hoist_anew(self, node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Expr) and not self._varies(node):
            if node.is_number:
                return node
            sign = -1 if _is_negated(node) else 1
            return sign * self.hoisted.setdefault(sign * node, _Hoisted(f"factor:{len(self.hoisted)}"))
        if isinstance(node, sp.Add | sp.Mul):
            fixed = node.func(*(argument for argument in node.args if not self._varies(argument)))
            return node.func(self._hoist(fixed), *(self._hoist(a) for a in node.args if self._varies(a)))
        if isinstance(node, sp.Pow) and node.exp.is_Number:
            return self._hoist(node.base) ** node.exp
        return node.func(*map(self._hoist, node.args)) if node.args else node


class Pointwise:
    """Writes a flux: what a whole cell or face shares, and the work at each point."""

    def __init__(self, program: Program, flux: Flux) -> None:
        self._program, self._targets = program, list(flux.results)
        split = _Split(tuple(flux.steps), tuple(flux.results.values()))
        self._hoisted, self._definitions, self._results = split.hoisted, split.definitions, split.results
        self._known: dict[sp.Basic, Expression] = {}

    def reads(self, terminal: Terminal) -> bool:
        """Gathering the terms of a flux may cancel some of its inputs."""
        return any(value.has(terminal) for value in (*self._definitions.values(), *self._results))

    def prepare(self, load: Load) -> None:
        """Writes what comes before the loop over points."""
        for value, symbol in self._hoisted.items():
            if value.is_Symbol:
                self._known[symbol] = self._emit(value, load)
            else:
                self._known[symbol] = self._program.let(_name_factor(value), self._emit(value, load))

    def evaluate(self, load: Load, known: dict[sp.Basic, Expression] | None = None) -> dict[Any, Expression]:
        """Writes the work at one point. Every input is read before this returns."""
        prepared, self._known = self._known, self._known | (known or {})
        results = [self._emit(value, load) for value in self._results]
        self._known = prepared
        return dict(zip(self._targets, results, strict=True))

    def _name(self, value: sp.Expr) -> str:
        """For a shared part: after the fields that it holds, or else the coefficients."""
        leaves = self._leaves(value)
        fields = [leaf for leaf in leaves if leaf.is_field]
        if value.is_Add and len(value.args) == len(fields) == 2 and fields[1].name == f"{fields[0]}_plus":
            return f"{fields[0]}_{'jump' if sum(map(_is_negated, value.args)) == 1 else 'sum'}"
        if len(fields) == 1:
            return f"{fields[0]}_term"
        if fields:
            kind = "slope" if any(field.access.derivative for field in fields) else "value"
            kind = "normal" if any(leaf.access.source.name == "normal" for leaf in leaves) else kind
            return f"{fields[0].access.source.name}_{kind}_term"
        stored = [leaf for leaf in leaves if not getattr(leaf.access.source, "is_geometry", False)]
        return f"scaled_{stored[0]}" if stored else "metric"

    def _leaves(self, value: sp.Expr) -> list[Terminal]:
        inner = (self._leaves(self._definitions[symbol]) for symbol in value.atoms(_Shared))
        return terminals(value, *chain.from_iterable(inner))

    def _emit(self, node: sp.Basic, load: Load) -> Expression:
        if node in self._known:
            return self._known[node]
        if isinstance(node, sp.Symbol):
            definition = self._definitions.get(node)
            if isinstance(definition, sp.logic.boolalg.Boolean) and not definition.is_Symbol:
                return self._emit(definition, load)  # conditions are masks, and have no variables
            value = load(node) if definition is None else self._emit(definition, load)
            if not isinstance(value, p.Variable):
                name = self._name(definition) if isinstance(node, _Shared) else node.name
                value = self._program.let(name, value)
            self._known[node] = value
            return value
        if isinstance(node, Named):
            return self._program.let(type(node).__name__, self._emit(node.args[0], load))
        return _translate(node, lambda argument: self._emit(argument, load))


def _name_factor(value: sp.Expr) -> str:
    """After a symbol that not every factor holds."""
    common = ("volume", "inverse_size", "is_interior", "outward_sign")
    telling = sorted(symbol.name for symbol in value.free_symbols if not symbol.name.startswith(common))
    return f"{telling[-1]}_factor" if telling else "metric_factor"


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _steadiness(factor: sp.Expr) -> int:
    """Factors that change least come first, so that the C compiler can share their product."""
    return 0 if factor.is_Number else 1 if isinstance(factor, _Hoisted) else 2 if factor == WEIGHT else 3


@lru_cache(16 * REMEMBERED)  # subtrees recur
def _gather(expression: sp.Expr) -> sp.Expr:
    """Pulls out the factors that all terms of a sum share: sympy multiplies numbers out by itself."""
    if not isinstance(expression, sp.Add | sp.Mul):
        return expression
    arguments = [_gather(argument) for argument in expression.args]
    if isinstance(expression, sp.Mul):
        return _product([factor for argument in arguments for factor in sp.Mul.make_args(argument)])
    terms = [sp.Mul.make_args(argument) for argument in arguments]
    shared = [factor for factor in terms[0] if not factor.is_Number and all(factor in term for term in terms)]
    scale = min(abs(term[0]) if term[0].is_Number else sp.S.One for term in terms)
    rest = sp.Add(*(sp.Mul(*(factor for factor in term if factor not in shared)) / scale for term in terms))
    return _product([scale, *shared, rest])


def _product(factors: list[sp.Expr]) -> sp.Expr:
    number = sp.Mul(*(factor for factor in factors if factor.is_Number))
    rest = sp.Mul(*(factor for factor in factors if not factor.is_Number))
    return sp.Mul(number, rest, evaluate=False) if rest.is_Add and number != 1 else number * rest


def _call(name: str, *arguments: Expression) -> Expression:
    return p.Call(p.Variable(name), arguments)


def _multiply(factors: Iterable[Expression]) -> Expression:
    factors = tuple(factors)
    return p.Product(factors) if len(factors) > 1 else factors[0] if factors else 1.0


def _translate(node: sp.Basic, emit: Callable[[sp.Basic], Expression]) -> Expression:
    name = type(node).__name__
    if isinstance(node, sp.Expr) and node.is_number:
        return float(node)
    if isinstance(node, sp.Add):
        return p.Sum(tuple(map(emit, sorted(node.args, key=_is_negated))))
    if isinstance(node, sp.Mul | sp.Pow):
        factors = sorted(sp.Mul.make_args(node), key=_steadiness)
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_Number and factor.exp < 0]
        above = _multiply(
            _power(f.base, f.exp, emit) if f.is_Pow else emit(f) for f in factors if f not in below
        )
        return p.Quotient(above, _multiply(_power(f.base, -f.exp, emit) for f in below)) if below else above
    if isinstance(node, sp.Piecewise):
        result: Expression = 0.0
        for value, condition in reversed(node.args):
            result = emit(value) if condition is sp.true else p.If(emit(condition), emit(value), result)
        return result
    if isinstance(node, sp.Heaviside | sp.sign):
        negative, at_zero = (-1.0, 0.0) if isinstance(node, sp.sign) else (0.0, emit(node.args[1]))
        value = emit(node.args[0])
        return p.If(
            p.Comparison(value, ">", 0.0), 1.0, p.If(p.Comparison(value, "<", 0.0), negative, at_zero)
        )
    if isinstance(node, sp.ITE):
        return emit(node.to_nnf())
    arguments = [emit(argument) for argument in node.args]
    if isinstance(node, sp.Rel):
        return p.Comparison(arguments[0], node.rel_op, arguments[1])
    if isinstance(node, sp.And | sp.Or):
        return (p.LogicalAnd if isinstance(node, sp.And) else p.LogicalOr)(tuple(arguments))
    if isinstance(node, sp.Not):
        return p.LogicalNot(arguments[0])
    if isinstance(node, sp.Min | sp.Max):
        return reduce(lambda a, b: _call(f"f{name.lower()}", a, b), arguments)
    if name == "if_positive":
        return p.If(p.Comparison(arguments[0], ">", 0.0), arguments[1], arguments[2])
    if name == "saturation":
        quotient = p.Quotient(
            _call("expm1", p.Product((-1.0, arguments[0]))), p.Product((-1.0, arguments[0]))
        )
        return p.If(p.Comparison(arguments[0], ">", 1e-30), quotient, 1.0)
    if name in FUNCTIONS or name in RENAMED:
        return _call(RENAMED.get(name, name), *arguments)
    raise FormError(f"Kernels cannot evaluate {name}. They know {', '.join(sorted({*FUNCTIONS, *RENAMED}))}.")


def _power(base: sp.Expr, exponent: sp.Expr, emit: Callable[[sp.Basic], Expression]) -> Expression:
    if exponent.is_Rational and exponent.q <= 2 and 0 < exponent <= 8:
        value = emit(base)
        return _multiply([value] * int(exponent) + [_call("sqrt", value)] * (exponent.q - 1))
    return _call("pow", emit(base), emit(exponent))
