"""A weak form: integrands over a cell and its faces, and values to store at quadrature points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import NORMAL, Field, Region, Stored, Tensor, Terminal, terminals

REGIONS: tuple[Region, ...] = ("cell", "face", "boundary")


@dataclass(frozen=True)
class Form:
    """`face` is integrated over each cell's interior faces, `boundary` over its other ones.

    Any symbol but x, y and z becomes a run-time parameter of the kernel.
    `points` is the number of Gauss points per direction: by default the highest degree plus one.
    """

    cell: sp.Expr = sp.S.Zero
    face: sp.Expr = sp.S.Zero
    boundary: sp.Expr = sp.S.Zero
    points: int = 0
    stores: tuple[tuple[Stored, Tensor], ...] = ()
    dim: int = 0  # needed only by a form that may hold no field

    def __post_init__(self) -> None:
        for region in REGIONS:
            integrand = getattr(self, region)
            if isinstance(integrand, sp.MatrixBase) and len(integrand) != 1:
                raise FormError(
                    f"The {region} integrand is a {integrand.rows}x{integrand.cols} matrix, but must be "
                    "a scalar: contract it with dot()."
                )
            scalar = integrand[0] if isinstance(integrand, sp.MatrixBase) else sp.S(integrand)
            object.__setattr__(self, region, scalar)

    def __add__(self, other: "Form") -> "Form":
        integrands = (getattr(self, region) + getattr(other, region) for region in REGIONS)
        cell, face, boundary = integrands
        return Form(cell, face, boundary, max(self.points, other.points), self.stores + other.stores)

    def __rmul__(self, factor: sp.Expr) -> "Form":
        return self.map(lambda integrand: factor * integrand)

    def map(self, function: Callable[[sp.Expr], sp.Expr]) -> "Form":
        return replace(
            self, cell=function(self.cell), face=function(self.face), boundary=function(self.boundary)
        )

    def without(self, *data: Tensor) -> "Form":
        """The form with the given fields or stored values set to zero."""
        sources = {terminal.access.source for terminal in terminals(*data)}
        zeros = {terminal: sp.S.Zero for terminal in self.terminals if terminal.access.source in sources}
        return self.map(lambda integrand: integrand.xreplace(zeros))

    def derivative(self, field: Tensor, direction: Tensor) -> "Form":
        """The Jacobian with respect to `field`, applied to `direction`."""
        source, step = (terminals(tensor)[0].access.source for tensor in (field, direction))

        def differentiate(integrand: sp.Expr) -> sp.Expr:
            leaves = [terminal for terminal in terminals(integrand) if terminal.access.source == source]
            return _tangent(integrand, {leaf: Terminal(replace(leaf.access, source=step)) for leaf in leaves})

        return self.map(differentiate)

    def block(self) -> "Form":
        """How one component acts on itself within a cell, averaged over the components."""
        assert self.test is not None
        components = self.test.components

        def part(component: int) -> Form:
            scalars: dict[Terminal, sp.Expr] = {}
            for terminal in self.terminals:
                if isinstance(field := (access := terminal.access).source, Field):
                    source = replace(field, space=replace(field.space, components=1))
                    is_kept = access.component == component and not access.exterior
                    scalars[terminal] = Terminal(replace(access, source=source, component=0)) * int(is_kept)
            return self.map(lambda integrand: integrand.xreplace(scalars))

        return sp.Rational(1, components) * sum(map(part, range(1, components)), part(0))

    def stored_in(self, region: Region) -> Iterator[tuple[Terminal, sp.Expr]]:
        for target, value in self.stores:
            if target.region == region:
                yield from zip(sp.Matrix([target.value]), sp.Matrix([value]), strict=True)

    @cached_property
    def terminals(self) -> list[Terminal]:
        return terminals(self.cell, self.face, self.boundary, *(value for _, value in self.stores))

    @cached_property
    def fields(self) -> list[Field]:
        sources = dict.fromkeys(terminal.access.source for terminal in self.terminals)
        return [source for source in sources if isinstance(source, Field)]

    @cached_property
    def parameters(self) -> list[str]:
        parts = (self.cell, self.face, self.boundary, *(sp.S(value) for _, value in self.stores))
        symbols = {symbol for part in parts for symbol in part.free_symbols} - {*self.terminals, *COORDINATES}
        return sorted({symbol.name for symbol in symbols})

    @property
    def test(self) -> Field | None:
        return next((field for field in self.fields if field.is_test), None)

    @property
    def boundary_only(self) -> bool:
        return self.cell == self.face == 0 and all(target.region == "boundary" for target, _ in self.stores)

    @property
    def dimension(self) -> int:
        return self.dim or self.fields[0].space.dim

    @property
    def quadrature(self) -> int:
        return self.points or 1 + max(field.space.degree for field in self.fields)

    def check(self) -> None:
        """Raises a FormError that says what is wrong with the form, if anything is."""
        if not self.stores and self.test is None:
            raise FormError("The form holds no test function: multiply each term by space.test().")
        if sum(field.is_test for field in self.fields) > 1:
            raise FormError("The form holds several test functions: write one form for each.")
        if len({field.space.dim for field in self.fields}) > 1:
            raise FormError("The form mixes spaces of different dimensions.")
        names = [source.name for source in {terminal.access.source for terminal in self.terminals}]
        for name in self.parameters:
            if not (name.isascii() and name.isidentifier()):
                raise FormError(
                    f"{name!r} cannot name a parameter: use ASCII letters, digits and underscores."
                )
        names += self.parameters
        for name in sorted(names):
            if names.count(name) > 1:
                raise FormError(f"Two different quantities are called {name!r}: rename one.")
        for field in self.fields:
            if field.space.degree >= self.quadrature:
                raise FormError(f"{field.name} needs at least {field.space.degree + 1} Gauss points.")
        for region in REGIONS:
            integrand = getattr(self, region)
            if integrand != 0:
                _require_linear(integrand, region)
            for terminal in terminals(integrand, *(value for _, value in self.stored_in(region))):
                _require_defined(terminal, region)


def _tangent(expression: sp.Expr, steps: dict[Terminal, Terminal]) -> sp.Expr:
    """Forward differentiation, which keeps the expression's own structure and so its low cost."""
    known: dict[sp.Basic, sp.Expr] = dict(steps)

    def tangent(node: sp.Expr) -> sp.Expr:
        if node not in known:
            known[node] = chain_rule(node) if node.args else sp.S.Zero
        return known[node]

    def chain_rule(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Add):
            return sp.Add(*map(tangent, node.args))
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*((tangent(branch), condition) for branch, condition in node.args))
        if isinstance(node, sp.Mul):  # as below, but several times faster
            factors = node.args
            slopes = {i: tangent(factor) for i, factor in enumerate(factors) if tangent(factor) != 0}
            return sp.Add(*(sp.Mul(*factors[:i], *factors[i + 1 :]) * slope for i, slope in slopes.items()))
        moving = {argument: sp.Dummy(real=True) for argument in node.args if tangent(argument) != 0}
        outer = node.func(*(moving.get(argument, argument) for argument in node.args))
        back = {dummy: argument for argument, dummy in moving.items()}
        partials = {argument: sp.powsimp(outer.diff(dummy)) for argument, dummy in moving.items()}
        return sp.Add(*(partial.xreplace(back) * tangent(argument) for argument, partial in partials.items()))

    return tangent(expression)


def _require_linear(expression: sp.Expr, region: Region) -> None:
    def tested(node: sp.Expr) -> bool:
        return any(terminal.is_test for terminal in terminals(node))

    if isinstance(expression, Terminal) and expression.is_test:
        return
    carriers = [argument for argument in expression.args if tested(argument)]
    if isinstance(expression, sp.Add):
        carriers = list(expression.args)
    elif not isinstance(expression, sp.Mul) or len(carriers) != 1:
        fault = "is not linear in the test function" if carriers else "holds no test function"
        raise FormError(f"In the {region} integrand, {expression} {fault}. Each term must hold it just once.")
    for carrier in carriers:
        _require_linear(carrier, region)


def _require_defined(terminal: Terminal, region: Region) -> None:
    access = terminal.access
    if access.exterior and region != "face":
        raise FormError(
            f"The {region} integrand takes {access.source.name} from the other side of a face: "
            "plus, jump and average belong in the face integrand."
        )
    defined: set[str] = {"face", "boundary"} if access.derivative == NORMAL else set(REGIONS)
    if isinstance(source := access.source, Stored) and not (source.constant and source.region == "cell"):
        defined = {source.region, "boundary"} if source.region == "face" else {source.region}
    if region not in defined:
        raise FormError(
            f"{terminal} has no meaning in the {region} integrand: it lives on faces or in cells only."
        )
