"""Lowers a form to fluxes: what multiplies each reference value and derivative of the test function."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.language import IS_INTERIOR, normal
from rheodg.codegen.symbols import COORDINATES
from rheodg.codegen.terminals import (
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

Geometry = Literal["cartesian", "curved"]


class _Sign(sp.Symbol):
    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return (self if exponent % 2 else sp.S.One) if exponent.is_Integer else None


SIGN = _Sign("outward_sign")  # of a Cartesian face's normal along its axis
WEIGHT = sp.Symbol("gauss_weight")  # on the reference cell or face


@dataclass(frozen=True)
class Flux:
    """`steps` define symbols in order; `results` are keyed by a test function's terminal, or one to store."""

    steps: tuple[tuple[sp.Symbol, sp.Expr], ...]
    results: dict[Terminal, sp.Expr]

    @property
    def inputs(self) -> list[Terminal]:
        defined = {symbol for symbol, _ in self.steps}
        used = terminals(*(value for _, value in self.steps), *self.results.values())
        return [terminal for terminal in used if terminal not in defined]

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
        if self.geometry == "curved":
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
    def _inverse_size(self) -> sp.Matrix:
        return _geometry("inverse_size", "cell", self.dim, constant=True)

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
        duals = _geometry("dual_tangents", "face", (dim - 1) * dim)
        return {tangent: duals[a * dim + j] for a, tangent in enumerate(tangents)} | {NORMAL: normal(dim)[j]}

    def _cartesian_rule(self, direction: str, exterior: bool) -> dict[str, sp.Expr]:
        j = self.axis if direction == NORMAL else PHYSICAL.index(direction)
        if self.region == "cell":
            return {REFERENCE[j]: self._inverse_size[j]}
        if j != self.axis:
            return {TANGENTIAL[j - (j > self.axis)]: self._inverse_size[j]}
        scale = (
            -_geometry("exterior_inverse_size", "face", constant=True) if exterior else self._inverse_size[j]
        )
        return {OUTWARD: scale if direction == NORMAL else SIGN * scale}


def coefficients(expression: sp.Expr, unknowns: list[Terminal]) -> dict[Terminal, sp.Expr]:
    """The derivatives of an expression that is linear in the unknowns, without the zero ones."""
    zeros = dict.fromkeys(unknowns, sp.S.Zero)
    found = {unknown: expression.xreplace(zeros | {unknown: sp.S.One}) for unknown in unknowns}
    return {unknown: value for unknown, value in found.items() if value != 0}


def lower(form: Form, frame: Frame) -> Flux:
    integrand = getattr(form, frame.region).xreplace(frame.known)
    tested = coefficients(integrand, [terminal for terminal in terminals(integrand) if terminal.is_test])
    steps: list[tuple[sp.Symbol, sp.Expr]] = []
    results = _pull_back({test: frame.measure * flux for test, flux in tested.items()}, frame, steps)
    results |= {target: value.xreplace(frame.known) for target, value in form.stored_in(frame.region)}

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


def _pull_back(
    fluxes: dict[Terminal, sp.Expr], frame: Frame, steps: list[tuple[sp.Symbol, sp.Expr]]
) -> dict[Terminal, sp.Expr]:
    """Applies the transposed chain rule, naming each physical flux in `steps`."""
    sums: dict[Terminal, sp.Expr] = defaultdict(lambda: sp.S.Zero, fluxes)
    for directions in (PHYSICAL, (NORMAL,)):
        for test in [terminal for terminal in sums if terminal.access.derivative in directions]:
            flux = sp.Symbol(f"flux_{test.name}")
            steps.append((flux, sums.pop(test)))
            for direction, factor in frame.chain_rule(test).items():
                sums[test.along(direction)] += factor * flux
    return dict(sums)
