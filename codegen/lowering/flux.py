"""Lowers a form to fluxes: what multiplies each reference value and derivative of the test function."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.operators import EXTERIOR_INVERSE_SIZE, IS_INTERIOR, normal
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import (
    NORMAL,
    OUTWARD,
    PHYSICAL,
    REFERENCE,
    TANGENTIAL,
    Region,
    Stored,
    Tensor,
    Terminal,
    terminals,
)
from rheodg.codegen.lowering.mirror import seen_from_outside
from rheodg.codegen.lowering.normals import contract_with_normal
from rheodg.codegen.lowering.options import Geometry


class _Sign(sp.Symbol):
    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return (self if exponent % 2 else sp.S.One) if exponent.is_Integer else None


SIGN = _Sign("outward_sign")  # of a Cartesian face's normal along its axis
WEIGHT = sp.Symbol("gauss_weight")  # on the reference cell or face
REMEMBERED = 256  # fluxes: a form comes again in the other precision, and for its diagonals


@dataclass(frozen=True)
class Flux:
    """`steps` define symbols in order; `results` are keyed by a test function's terminal, or one to store."""

    steps: tuple[tuple[sp.Symbol, sp.Expr], ...]
    results: dict[Any, sp.Expr]

    @cached_property
    def inputs(self) -> list[Terminal]:
        defined = {symbol for symbol, _ in self.steps}
        used = terminals(*(value for _, value in self.steps), *self.results.values())
        return [terminal for terminal in used if terminal not in defined]

    def map(self, function: Callable[[sp.Expr], sp.Expr]) -> "Flux":
        steps = tuple((symbol, function(value)) for symbol, value in self.steps)
        return Flux(steps, {target: function(value) for target, value in self.results.items()})

    def inlined(self) -> dict[Terminal, sp.Expr]:
        values: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in self.steps:
            values[symbol] = value.xreplace(values)
        return {target: value.xreplace(values) for target, value in self.results.items()}


def _geometry(name: str, region: Region, components: int = 1, constant: bool = False) -> Tensor:
    return Stored(name, region, components, constant, is_geometry=True).value


@dataclass(frozen=True)
class Frame:
    """The geometry of a region: its measure, and the chain rule. `axis` is a Cartesian face's normal."""

    dim: int
    geometry: Geometry
    region: Region
    axis: int = 0

    @property
    def measure(self) -> sp.Expr:
        if self.geometry != "cartesian":
            in_cell = self.region == "cell"
            size = _geometry("volume_element", "cell") if in_cell else _geometry("surface_element", "face")
        else:
            size = WEIGHT * _geometry("volume", "cell", constant=True)
            if self.region != "cell":
                size *= self._inverse_size[self.axis]
        return size * {"cell": 1, "face": IS_INTERIOR, "boundary": 1 - IS_INTERIOR}[self.region]

    @property
    def known(self) -> dict[sp.Symbol, sp.Expr]:
        in_cell = self.region == "cell"
        position = _geometry(
            "position" if in_cell else "face_position", "cell" if in_cell else "face", self.dim
        )
        values = dict(zip(COORDINATES, [*position, sp.S.Zero], strict=False))
        if self.geometry == "cartesian" and not in_cell:
            values |= {n: SIGN * int(axis == self.axis) for axis, n in enumerate(normal(self.dim))}
        return values

    @property
    def duals(self) -> sp.Matrix:
        """The gradients, within a curved face, of its reference coordinates: one in each row."""
        duals = Stored("dual_tangents", "face", (self.dim - 1) * self.dim, is_geometry=True, parity=1)
        return duals.value.reshape(self.dim - 1, self.dim)

    @property
    def _inverse_size(self) -> sp.Matrix:
        return _geometry("inverse_size", "cell", self.dim, constant=True)

    def integrand(self, written: sp.Expr) -> sp.Expr:
        integrand = written.xreplace(self.known)
        if self.geometry != "cartesian" and self.region != "cell":
            return contract_with_normal(integrand, self.duals)
        return integrand

    def chain_rule(self, terminal: Terminal) -> dict[str, sp.Expr]:
        """A physical derivative as a sum of other derivatives, one step nearer the reference cell."""
        direction, dim = terminal.access.derivative, self.dim
        if self.geometry == "cartesian":
            return self._cartesian_rule(direction, terminal.access.exterior)
        tangents = TANGENTIAL[: dim - 1]
        if direction == NORMAL:
            metric = _geometry(
                "exterior_metric" if terminal.access.exterior else "normal_metric", "face", dim
            )
            return dict(zip((*tangents, OUTWARD), metric, strict=True))
        j = PHYSICAL.index(direction)
        if self.region == "cell":
            inverse = _geometry("inverse_jacobian", "cell", dim * dim)
            return {REFERENCE[a]: inverse[a * dim + j] for a in range(dim)}
        return dict(zip(tangents, self.duals[:, j], strict=True)) | {NORMAL: normal(dim)[j]}

    def _cartesian_rule(self, direction: str, exterior: bool) -> dict[str, sp.Expr]:
        j = self.axis if direction == NORMAL else PHYSICAL.index(direction)
        if self.region == "cell":
            return {REFERENCE[j]: self._inverse_size[j]}
        if j != self.axis:
            return {TANGENTIAL[j - (j > self.axis)]: self._inverse_size[j]}
        scale = -EXTERIOR_INVERSE_SIZE if exterior else self._inverse_size[j]
        return {OUTWARD: scale if direction == NORMAL else SIGN * scale}


def coefficients(expression: sp.Expr, unknowns: list[Terminal]) -> dict[Terminal, sp.Expr]:
    """The derivatives of an expression that is linear in the unknowns, without the zero ones.

    In reverse mode: a part that several terms share, such as v.n, gets one factor for all its unknowns.
    """
    wanted = set(unknowns)
    inner_first: list[sp.Expr] = []

    @cache
    def holds(node: sp.Expr) -> bool:
        if found := any([node in wanted, *map(holds, node.args)]):
            inner_first.append(node)
        return found

    holds(expression)
    factors: dict[sp.Expr, list[sp.Expr]] = defaultdict(list, {expression: [sp.S.One]})
    for node in reversed(inner_first):
        if not node.args or (factor := sp.Add(*factors[node])) == 0:
            continue
        holders = list(filter(holds, node.args))
        if node.is_Add or (node.is_Mul and len(holders) == 1):
            others = [argument for argument in node.args if node.is_Mul and not holds(argument)]
            for holder in holders:
                factors[holder].append(sp.Mul(factor, *others))
        else:
            zeros = dict.fromkeys(wanted & node.free_symbols, sp.S.Zero)
            for unknown in zeros:
                factors[unknown].append(factor * node.xreplace(zeros | {unknown: sp.S.One}))
    return {unknown: value for unknown in unknowns if (value := sp.Add(*factors[unknown])) != 0}


def is_linear(expression: sp.Expr, unknowns: set[Terminal]) -> bool:
    """Or affine, as it is written."""
    holders = [argument for argument in expression.args if argument.free_symbols & unknowns]
    is_allowed = not holders or expression.is_Add or (expression.is_Mul and len(holders) == 1)
    return is_allowed and all(is_linear(holder, unknowns) for holder in holders)


def lower(form: Form, frame: Frame, two_sided: bool = False) -> Flux:
    """`two_sided` adds the fluxes of the test function on the other side of a face."""
    return _lower(getattr(form, frame.region), tuple(form.stored_in(frame.region)), frame, two_sided)


@lru_cache(REMEMBERED)
def _lower(
    written: sp.Expr, stores: tuple[tuple[Terminal, sp.Expr], ...], frame: Frame, two_sided: bool
) -> Flux:
    integrand = frame.integrand(written)
    tested = coefficients(integrand, [terminal for terminal in terminals(integrand) if terminal.is_test])
    if two_sided:
        tested |= seen_from_outside(tested, {SIGN})
    steps: list[tuple[sp.Symbol, sp.Expr]] = []
    results = _through_metric(tested, frame) or pull_back(
        {test: frame.measure * flux for test, flux in tested.items()}, frame, steps
    )
    results |= {target: value.xreplace(frame.known) for target, value in stores}
    return with_gradients(steps, results, frame)


def with_gradients(steps: list[tuple[sp.Symbol, sp.Expr]], results: dict[Any, sp.Expr], frame: Frame) -> Flux:
    """Defines the fields' physical derivatives by reference ones."""
    gradients: dict[Terminal, sp.Expr] = {}

    def define(*expressions: sp.Expr) -> None:
        for terminal in terminals(*expressions):
            if terminal.access.derivative in (*PHYSICAL, NORMAL) and terminal not in gradients:
                rule = frame.chain_rule(terminal)
                value = sp.Add(*(factor * terminal.along(direction) for direction, factor in rule.items()))
                define(value)
                gradients[terminal] = value

    define(*(value for _, value in steps), *results.values())
    if frame.geometry == "cartesian":  # the factors are constants, and merge with the other constants
        return Flux((), Flux((*gradients.items(), *steps), results).inlined())
    return Flux((*gradients.items(), *steps), results)


def _through_metric(fluxes: dict[Terminal, sp.Expr], frame: Frame) -> dict[Terminal, sp.Expr]:
    """Isotropic diffusion needs only J^-1 J^-T times the measure: in 3D, six numbers a point and not ten.

    Empty for any other flux.
    """
    dim, results = frame.dim, {}
    if frame.geometry == "cartesian" or frame.region != "cell":
        return {}
    pairs = combinations_with_replacement(range(dim), 2)
    metric = dict(zip(pairs, _geometry("weighted_metric", "cell", dim * (dim + 1) // 2), strict=True))
    for test in dict.fromkeys(terminal.along("") for terminal in fluxes):
        vector = [fluxes.get(test.along(direction), sp.S.Zero) for direction in PHYSICAL[:dim]]
        slopes = [terminal for terminal in terminals(vector[0]) if terminal.access.derivative]
        if test in fluxes or len(slopes) != 1:
            return {}
        factor, trial = vector[0].xreplace({slopes[0]: sp.S.One}), slopes[0]
        if vector != [factor * trial.along(direction) for direction in PHYSICAL[:dim]]:
            return {}
        for a in range(dim):
            terms = (metric[min(a, b), max(a, b)] * trial.along(REFERENCE[b]) for b in range(dim))
            results[test.along(REFERENCE[a])] = factor * sp.Add(*terms)
    return results


def pull_back(
    fluxes: dict[Terminal, sp.Expr], frame: Frame, steps: list[tuple[sp.Symbol, sp.Expr]]
) -> dict[Terminal, sp.Expr]:
    """Applies the transposed chain rule, naming each physical flux in `steps`."""
    sums: dict[Terminal, sp.Expr] = defaultdict(lambda: sp.S.Zero, fluxes)
    for directions in (PHYSICAL, (NORMAL,)):
        for test in [terminal for terminal in sums if terminal.access.derivative in directions]:
            value, named = sums.pop(test), {value: symbol for symbol, value in steps}
            if (flux := named.get(value)) is None:
                steps.append((flux := sp.Symbol(f"flux_{test.name}"), value))
            for direction, factor in frame.chain_rule(test).items():
                sums[test.along(direction)] += factor * flux
    return dict(sums)
