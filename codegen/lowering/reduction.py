"""Lowers a form for simplices, where going to and from the quadrature points takes dense tables.

So as few quantities as possible go there. Whatever is linear with constant factors is done before and after,
on the polynomials' coefficients, and a term that is wholly so needs no points at all.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from typing import Any, Literal, NamedTuple

import sympy as sp

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.revolution import CIRCUMFERENCES, INVERSE_RADII
from rheodg.codegen.language.terminals import Field, Space, Stored, Terminal, terminals
from rheodg.codegen.lowering.flux import Flux, Frame, coefficients, lower, pull_back, with_gradients

Kind = Literal["value", "slope", "dual"]
STRAIGHT = "straight_"  # before the name of a geometric factor that a whole cell or face shares
POSITIONS = ("position", "face_position", *CIRCUMFERENCES, *INVERSE_RADII)  # these vary in straight cells too


class Basis(NamedTuple):
    """Polynomials that share their tables: a space's values or derivatives, or its dual functions."""

    degree: int
    kind: Kind


@dataclass(frozen=True)
class Lines:
    """Polynomials of one basis, and the work on each of their coefficients."""

    basis: Basis
    names: list[Terminal]
    flux: Flux  # from fields to `names`, or from `names` to the fluxes of the test function


@dataclass(frozen=True)
class Integral:
    trial: list[Lines]
    points: Flux | None  # None: the one trial and the one test entry have the same lines
    test: list[Lines]
    weighted: bool  # whether the tables carry the quadrature's weights, or the geometry does

    @property
    def fluxes(self) -> list[Flux]:
        return [lines.flux for lines in (*self.trial, *self.test)] + ([self.points] if self.points else [])


class _Term(NamedTuple):
    factor: sp.Expr  # constant
    flux: sp.Expr
    function: sp.Expr  # linear in the test function


def integrals(form: Form, frame: Frame) -> list[Integral]:
    """The parts of a form in one region."""
    form, is_projection = _on_coefficients(form)
    if frame.geometry != "simplex" and not is_projection:
        return [_at_curved_points(lower(form, frame))]
    fixed = straightened if frame.geometry == "simplex" else _unchanged
    measure = sp.S.One if is_projection else frame.measure
    integrand = fixed(frame.integrand(getattr(form, frame.region)))
    stores = {target: fixed(value.xreplace(frame.known)) for target, value in form.stored_in(frame.region)}
    if frame.geometry != "simplex":
        return [_at_curved_points(with_gradients([], _tested(integrand), frame), weighted=True)]

    def trial_lines(basis: Basis, definitions: dict[Terminal, sp.Expr]) -> Lines:
        return Lines(basis, list(definitions), with_gradients([], definitions, frame).map(fixed))

    def test_lines(basis: Basis, functions: dict[Terminal, sp.Expr], factor: sp.Expr = sp.S.One) -> Lines:
        steps: list[tuple[sp.Symbol, sp.Expr]] = []
        fluxes = _tested(sp.Add(*(name * function for name, function in functions.items())))
        results = pull_back({test: factor * flux for test, flux in fluxes.items()}, frame, steps)
        return Lines(basis, list(functions), Flux(tuple(steps), results).map(fixed))

    found: list[Integral] = []
    rest: list[sp.Expr] = []
    exact: dict[Basis, list[sp.Expr]] = defaultdict(list)
    for term in _terms(integrand):
        bases = _constant_bilinear(term)
        (exact[bases] if bases else rest).append(term)
    for basis, terms in exact.items():
        for test_basis, lines in _fluxes(sp.Add(*terms)).items():
            trial = trial_lines(basis, {name: term.flux for name, term in lines.items()})
            functions = {name: term.factor * term.function for name, term in lines.items()}
            found.append(Integral([trial], None, [test_lines(test_basis, functions, measure)], True))
    tested = _fluxes(sp.Add(*rest))
    # At the points, the constants mostly join a coefficient that several fluxes share.
    results = {
        n: fixed(measure) * t.factor * t.flux for lines in tested.values() for n, t in lines.items()
    } | stores
    values, sampled = _reduced(list(results.values()), _is_trial, "sampled")
    tests = [test_lines(b, {name: t.function for name, t in lines.items()}) for b, lines in tested.items()]
    points = Flux((), dict(zip(results, values)))
    return [*found, Integral([trial_lines(*each) for each in sampled.items()], points, tests, True)]


def straightened(expression: sp.Expr) -> sp.Expr:
    """With the geometry of a straight simplex: one value for a cell or a face."""
    return expression.xreplace({
        terminal: _with_source(terminal, replace(source, name=STRAIGHT + source.name, constant=True))
        for terminal in terminals(expression)
        if isinstance(source := terminal.access.source, Stored)
        and source.is_geometry and not source.constant and source.name not in POSITIONS
    })  # fmt: skip


def basis_of(terminal: Terminal) -> Basis:
    source = terminal.access.source
    assert isinstance(source, Field)
    kind: Kind = "slope" if terminal.access.derivative else "value"
    return Basis(source.space.degree, "dual" if source.space.nodes == "dual" else kind)


def _unchanged(expression: sp.Expr) -> sp.Expr:
    return expression


def _with_source(terminal: Terminal, source: Field | Stored) -> Terminal:
    return Terminal(replace(terminal.access, source=source))


def _on_coefficients(form: Form) -> tuple[Form, bool]:
    """Stored polynomials are read as fields. Storing one is testing with the dual functions: a projection."""

    def field(source: Stored, is_test: bool = False) -> Field:
        space = Space(form.dimension, form.quadrature - 1, source.components, "dual" if is_test else "gauss")
        return Field(source.name, space, is_test)

    rules: dict[Terminal, sp.Expr] = {}
    for terminal in form.terminals:
        if isinstance(source := terminal.access.source, Stored) and source.polynomial:
            rules[terminal] = _with_source(terminal, field(source))
        elif terminal.is_field and basis_of(terminal) == (0, "slope"):
            rules[terminal] = sp.S.Zero
    projected = [
        _with_source(target, field(source, is_test=True)) * value
        for target, value in form.stored_in("cell")
        if isinstance(source := target.access.source, Stored) and source.polynomial
    ]
    stores = tuple(
        (target, sp.S(value).xreplace(rules)) for target, value in form.stores if not target.polynomial
    )
    form = replace(form, cell=sp.Add(form.cell, *projected), stores=stores)
    return form.map(lambda integrand: integrand.xreplace(rules)), bool(projected)


def _at_curved_points(flux: Flux, weighted: bool = False) -> Integral:
    """The geometry varies, so only reference derivatives and jumps are found on the coefficients."""
    defined = dict(flux.steps)
    expressions = [*defined.values(), *flux.results.values()]
    values, sampled = _reduced(expressions, lambda leaf: _is_trial(leaf) and leaf not in defined, "sampled")
    names = _names("tested")
    tested: dict[Basis, dict[Terminal, Terminal]] = defaultdict(dict)
    for target in (target for target in flux.results if target.is_test):
        tested[basis_of(target)][target] = next(names)
    renamed = {test: name for lines in tested.values() for test, name in lines.items()}
    results = {
        renamed.get(target, target): value for target, value in zip(flux.results, values[len(defined) :])
    }
    return Integral(
        [Lines(basis, list(lines), Flux((), lines)) for basis, lines in sampled.items()],
        Flux(tuple(zip(defined, values)), results),
        [Lines(basis, list(lines.values()), Flux((), lines)) for basis, lines in tested.items()],
        weighted,
    )


def _tested(integrand: sp.Expr) -> dict[Terminal, sp.Expr]:
    return coefficients(integrand, [terminal for terminal in terminals(integrand) if terminal.is_test])


def _fluxes(integrand: sp.Expr) -> dict[Basis, dict[Terminal, _Term]]:
    """The integrand as a sum of few terms, by their names."""
    (integrand,), functions = _reduced([integrand], lambda leaf: leaf.is_test, "function")
    found, names = {}, _names("tested")
    for basis, definitions in functions.items():
        sharing = defaultdict(list)  # as the entries of a symmetric stress do
        for name, flux in coefficients(integrand, list(definitions)).items():
            factor, core = _apart(flux)
            sharing[core].append((factor, definitions[name]))
        found[basis] = {next(names): _joined(core, parts) for core, parts in sharing.items()}
    return {basis: lines for basis, lines in found.items() if lines}


def _joined(flux: sp.Expr, parts: list[tuple[sp.Expr, sp.Expr]]) -> _Term:
    """`parts` are constants and functions. Constants that differ by more than a number stay with theirs."""
    numbers, symbols = zip(*(factor.as_coeff_Mul() for factor, _ in parts))
    if len(set(symbols)) > 1:
        return _Term(sp.S.One, flux, sp.Add(*(factor * function for factor, function in parts)))
    size = abs(numbers[0])
    return _Term(size * symbols[0], flux, sp.Add(*(n / size * f for n, (_, f) in zip(numbers, parts))))


def _is_trial(terminal: Terminal) -> bool:
    return terminal.is_field and not terminal.is_test


def _names(stem: str) -> Iterator[Terminal]:
    return (Stored(f"{stem}_{number}", "cell").value for number in count())


@cache
def _is_constant(node: sp.Basic) -> bool:
    return not node.varies if isinstance(node, Terminal) else all(map(_is_constant, node.args))


def _apart(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The constant factor, and the rest."""
    factors = sp.Mul.make_args(product)
    constant, rest = (sp.Mul(*(f for f in factors if _is_constant(f) == wanted)) for wanted in (True, False))
    if rest.is_Add:
        number, rest = rest.primitive()
        sign = -1 if rest.could_extract_minus_sign() else 1
        return constant * number * sign, rest * sign
    return constant, rest


def _terms(expression: sp.Expr) -> list[sp.Expr]:
    """Opens sums as far as that gives products of two linear functions and constants."""
    if expression.is_Add:
        return [term for argument in expression.args for term in _terms(argument)]
    if expression.is_Mul and not _constant_bilinear(expression) and _holds_fields_alone(expression):
        for factor in expression.args:
            if factor.is_Add and not _is_constant(factor) and not _linear_in(factor, _is_field):
                others = sp.Mul(*(other for other in expression.args if other is not factor))
                parts = [term for part in factor.args for term in _terms(others * part)]
                if all(map(_constant_bilinear, parts)):
                    return parts
    return [expression] * (expression != 0)


def _is_field(terminal: Terminal) -> bool:
    return terminal.is_field


def _holds_fields_alone(expression: sp.Expr) -> bool:
    return all(terminal.is_field or not terminal.varies for terminal in terminals(expression))


def _constant_bilinear(term: sp.Expr) -> Basis | None:
    """The trial basis of a product of two linear functions and constants."""
    factors = [factor for factor in sp.Mul.make_args(term) if not _is_constant(factor)]
    trial = [basis for factor in factors if (basis := _linear_in(factor, _is_trial))]
    tests = [factor for factor in factors if _linear_in(factor, lambda leaf: leaf.is_test)]
    return trial[0] if (len(factors), len(trial), len(tests)) == (2, 1, 1) else None


def _linear_in(node: sp.Basic, is_leaf: Callable[[Terminal], bool]) -> Basis | None:
    """The one basis of a linear combination of leaves with constant factors. Else None."""
    if isinstance(node, Terminal):
        return basis_of(node) if is_leaf(node) else None
    parts = node.args if node.is_Add else [a for a in node.args if not _is_constant(a)] if node.is_Mul else []
    if not parts or (node.is_Mul and len(parts) > 1) or not (basis := _linear_in(parts[0], is_leaf)):
        return None
    return basis if all(_linear_in(part, is_leaf) == basis for part in parts[1:]) else None


def _reduced(
    expressions: list[sp.Expr], is_leaf: Callable[[Terminal], bool], stem: str
) -> tuple[list[sp.Expr], dict[Basis, dict[Terminal, sp.Expr]]]:
    """The expressions in terms of a few linear combinations of leaves, and those by their names."""
    combinations: dict[Basis, dict[sp.Expr, sp.Dummy]] = defaultdict(dict)

    @cache
    def mark(node: Any) -> Any:
        if basis := _linear_in(node, is_leaf):
            factor, core = _apart(node)
            return factor * combinations[basis].setdefault(core, sp.Dummy(real=True))
        if node.is_Add:
            by_basis = defaultdict(list)
            for term in node.args:
                by_basis[_linear_in(term, is_leaf)].append(term)
            others = by_basis.pop(None, [])
            return sp.Add(*map(mark, others), *(mark(sp.Add(*terms)) for terms in by_basis.values()))
        return node.func(*map(mark, node.args)) if node.args else node

    marked = list(map(mark, expressions))
    names, lines = _names(stem), {}
    rules: dict[sp.Dummy, sp.Expr] = {}
    for basis, found in combinations.items():
        definitions, values = min(_ways(list(found), is_leaf), key=lambda way: len(way[0]))
        renamed = {symbol: next(names) for symbol in definitions}
        lines[basis] = {renamed[symbol]: value for symbol, value in definitions.items()}
        rules |= {dummy: value.xreplace(renamed) for dummy, value in zip(found.values(), values)}
    return [expression.xreplace(rules) for expression in marked], lines


def _ways(
    combinations: list[sp.Expr], is_leaf: Callable[[Terminal], bool]
) -> Iterator[tuple[dict[sp.Symbol, sp.Expr], list[sp.Expr]]]:
    """What could go to the points (the combinations, their leaves, or jumps), and they in terms of it."""
    symbols = [sp.Dummy() for _ in combinations]
    yield dict(zip(symbols, combinations)), symbols
    leaves = [terminal for terminal in terminals(*combinations) if is_leaf(terminal)]
    yield {leaf: leaf for leaf in leaves}, combinations
    own = {leaf: Terminal(replace(leaf.access, exterior=False)) for leaf in leaves if leaf.access.exterior}
    # An exterior leaf stands for the jump from here on.
    values = [value.xreplace({leaf: own[leaf] - leaf for leaf in own}) for value in combinations]
    left = (terminal for terminal in terminals(*values) if is_leaf(terminal))
    yield {leaf: own[leaf] - leaf if leaf in own else leaf for leaf in left}, values
