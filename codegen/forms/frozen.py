"""The Jacobian of any form, with its coefficients stored at the quadrature points, as multigrid needs it."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import sympy as sp

from rheodg.codegen.forms.courant import reference_velocity
from rheodg.codegen.forms.lagging import lagged
from rheodg.codegen.language.form import REGIONS, Form
from rheodg.codegen.language.operators import dot, grad
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Access, Field, Region, Space, Stored, Terminal, terminals

SCALE = sp.Symbol("scale")  # makes the operator positive, and of a size that suits single precision
DEGREE = sp.Symbol("level_degree")
NEWTON = sp.Symbol("newton_weight")  # a parameter: 1 for the Jacobian, and 0 for Picard's linearization
GIVEN = "given_"  # before the names of the form's own parameters
TINY = sp.Float(1e-200)


@dataclass(frozen=True)
class Frozen:
    """Its operators act on a field `u`, and hold no other."""

    operator: Form
    on_continuous: Form  # without interior faces, and with streamline diffusion in place of their upwinding
    coefficients: Form  # stores what those read
    peclet: list[Terminal]  # of the cells, for each component that convects
    is_linear: bool
    has_picard: bool  # whether NEWTON makes a difference


@lru_cache(maxsize=16)  # a study takes one form to many meshes
def frozen(form: Form, unknown: Field, geometry: str) -> Frozen:
    assert form.test is not None
    space, step = unknown.space, Field("increment_of_" + unknown.name, unknown.space)
    linear = _derivative(form, unknown, step)
    freezer = _Freezer(step)
    integrands = [freezer.freeze(getattr(linear, region), region) for region in REGIONS]
    upwinding, peclet = sp.S.Zero, []
    for c in range(space.components if linear.face != 0 else 0):
        v, u = (Terminal(Access(field, c)) for field in (form.test, step))
        if streamline := _streamline(linear.cell, v, u, geometry):
            direction, artificial, own = streamline
            peclet.append(freezer.store(artificial / (own + artificial / 10**6 + TINY), "cell"))
            direction = direction.applyfunc(lambda entry: entry and freezer.store(entry, "cell"))
            missing = sp.Max(0, freezer.store(artificial, "cell") / DEGREE - freezer.store(own, "cell"))
            upwinding += missing * dot(direction, grad(v)) * dot(direction, grad(u))

    names, stores = freezer.arrays()
    names |= {
        symbol: sp.Symbol(GIVEN + symbol.name)
        for symbol in sp.Tuple(linear.cell, linear.face, linear.boundary).free_symbols - {*COORDINATES}
        if not isinstance(symbol, Terminal)
    }
    for leaf in filter(freezer.is_argument, terminals(*integrands, upwinding)):
        source = Field("v" if leaf.is_test else "u", space, leaf.is_test)
        names[leaf] = Terminal(replace(leaf.access, source=source))
    cell, face, boundary = (SCALE * integrand.xreplace(names) for integrand in integrands)
    return Frozen(
        Form(cell, face, boundary, form.quadrature),
        Form(cell + abs(SCALE) * upwinding.xreplace(names), sp.S.Zero, boundary, form.quadrature),
        Form(stores=stores, points=form.quadrature, dim=space.dim),
        [names[number] for number in peclet],
        unknown not in linear.fields,
        NEWTON.name in linear.parameters,
    )


def in_space(form: Form, space: Space) -> Form:
    """A frozen operator on another level of multigrid."""
    leaves = {
        leaf: Terminal(replace(leaf.access, source=replace(field, space=space)))
        for leaf in form.terminals
        if isinstance(field := leaf.access.source, Field)
    }
    return form.map(lambda integrand: integrand.xreplace(leaves | {DEGREE: sp.S(space.degree)}))


def within_cells(form: Form) -> Form:
    """How each cell acts on itself."""
    outside = {leaf: sp.S.Zero for leaf in form.terminals if leaf.access.exterior}
    return form.map(lambda integrand: integrand.xreplace(outside))


def _derivative(form: Form, unknown: Field, step: Field) -> Form:
    """Along the step, with the coefficients' part in it weighted by NEWTON."""
    space, copy = unknown.space, replace(unknown, name="lagged_" + unknown.name)
    split = lagged(form, unknown, copy)
    picard, rest = (split.derivative(space.field(f.name), space.field(step.name)) for f in (unknown, copy))
    copies = [leaf for leaf in split.terminals if leaf.access.source == copy]
    back = {leaf: Terminal(replace(leaf.access, source=unknown)) for leaf in copies}
    return (picard + NEWTON * rest).map(lambda integrand: integrand.xreplace(back))


def _streamline(
    cell: sp.Expr, v: Terminal, u: Terminal, geometry: str
) -> tuple[sp.Matrix, sp.Expr, sp.Expr] | None:
    """The direction of convection, and the diffusivities along it: that of upwinding, and the form's own."""
    slopes = list(zip(grad(v), grad(u), strict=True))
    velocity = sp.Matrix([cell.diff(v).diff(du) - cell.diff(dv).diff(u) for dv, du in slopes])
    if all(entry == 0 for entry in velocity):
        return None
    direction = velocity / sp.sqrt(dot(velocity, velocity) + TINY)
    diffusivity = sp.Matrix([[cell.diff(dv).diff(du) for _, du in slopes] for dv, _ in slopes])
    crossing = reference_velocity(velocity, geometry)
    artificial = dot(velocity, velocity) / (2 * sp.sqrt(dot(crossing, crossing) + TINY))
    return direction, artificial, sp.Abs(dot(direction, diffusivity * direction), evaluate=False)


class _Freezer:
    """Stores the largest parts of an integrand that vary, and hold neither the test function nor the step."""

    def __init__(self, step: Field) -> None:
        self._step = step
        self._stored: dict[Region, dict[sp.Expr, sp.Dummy]] = defaultdict(dict)

    def is_argument(self, symbol: sp.Basic) -> bool:
        return isinstance(symbol, Terminal) and (symbol.is_test or symbol.access.source == self._step)

    def store(self, value: sp.Expr, region: Region) -> sp.Expr:
        return self._stored[region].setdefault(value, sp.Dummy(real=True))

    def freeze(self, integrand: sp.Expr, region: Region) -> sp.Expr:
        @cache
        def leaves(node: sp.Basic) -> frozenset[sp.Basic]:
            return frozenset([node] if node.is_Symbol else []).union(*map(leaves, node.args))

        def acts(node: sp.Basic) -> bool:
            return any(map(self.is_argument, leaves(node)))

        def varies(node: sp.Basic) -> bool:
            return any(s in COORDINATES or (isinstance(s, Terminal) and s.is_field) for s in leaves(node))

        @cache
        def visit(node: sp.Basic) -> sp.Basic:
            if not varies(node) or self.is_argument(node):
                return node
            if isinstance(node, sp.Rel):  # single precision keeps the sign of a difference
                return node.func(visit(node.lhs - node.rhs), 0)
            if node.is_Mul:
                passive = [factor for factor in node.args if varies(factor) and not acts(factor)]
                others = (visit(factor) for factor in node.args if factor not in passive)
                return sp.Mul(self.store(sp.Mul(*passive), region) if passive else 1, *others)
            if isinstance(node, sp.Expr) and not acts(node):
                return self.store(node, region)
            return node.func(*map(visit, node.args))

        return visit(integrand)

    def arrays(self) -> tuple[dict[sp.Symbol, sp.Expr], tuple[tuple[Stored, sp.Matrix], ...]]:
        """One for each region: the entries by the symbols that stood for them, and the arrays' values."""
        entries: dict[sp.Symbol, sp.Expr] = {}
        stores = []
        for region, symbols in self._stored.items():
            array = Stored(f"frozen_{region}", region, len(symbols))
            entries |= dict(zip(symbols.values(), sp.Matrix([array.value]), strict=True))
            stores.append((array, sp.ImmutableMatrix(list(symbols))))
        return entries, tuple(stores)
