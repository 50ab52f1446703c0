"""A case's fields and conditions as the runtime takes them: in sympy, and divided by the density."""

import math
from collections.abc import Iterator
from typing import Any

import sympy as sp

from rheodg.case import thermal, walls
from rheodg.case.boundary import Boundary, WaveformFile
from rheodg.case.conditions import TYPES, keys_of
from rheodg.case.document import Document
from rheodg.case.messages import BadKey
from rheodg.case.values import Formula
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import TEMPERATURE, TIME, Carried, Vector
from rheodg.runtime.boundaries.condition import Condition, Density, Exchange, Value
from rheodg.runtime.boundaries.conditions.wall import Rotation, SlipLaw
from rheodg.runtime.schemes.problem import Buoyancy, Scalar


def vector(formulas: tuple[Formula, ...], divisor: float = 1) -> Vector:
    return tuple(over(formula, divisor) for formula in formulas)


def over(formula: Formula, divisor: float) -> sp.Expr:
    return formula.expression if divisor == 1 else formula.expression / divisor


def data(formulas: tuple[Formula, ...] | None, case: Document, divisor: float = 1) -> Vector | None:
    """Without an exact solution, zero and no data are the same, and the runtime has less to do for none."""
    if not formulas or (not case.exact and all(formula.expression.is_zero for formula in formulas)):
        return None
    return vector(formulas, divisor)


def rotation(key: str, table: walls.Rotation, case: Document) -> Rotation:
    for name in ("axis", "origin") if case.mesh.axisymmetric else ():
        if getattr(table, name):
            raise BadKey(f"{key}.{name}", "with mesh.axisymmetric a wall turns about the x axis; remove it")
    if case.time.steady and table.rate.expression.has(TIME):
        mend = "make it constant, or give end and step in place of time.steady"
        raise BadKey(f"{key}.rate", f"varies in time, but the flow is steady; {mend}")
    return Rotation(table.rate.expression, table.axis, table.origin)


def condition(name: str, table: Boundary, case: Document) -> Condition:
    values: dict[str, Any] = {}
    for key, declared in keys_of(table.type).items():
        value, divisor = getattr(table, key), case.fluid.density if declared.density is Density.DIVIDES else 1
        if key == "backflow_stabilization":
            value = table.stabilizes_backflow(bool(case.exact))
        elif declared.value is Value.VECTOR_FIELD:
            value = data(value, case, divisor)
        elif declared.value is Value.SCALAR_FIELD:
            (value,) = data(value and (value,), case, divisor) or [None]
        elif declared.value is Value.FLOW_RATE:
            value = value.samples if isinstance(value, WaveformFile) else value.expression
        elif declared.value is Value.ROTATION:
            value = value and rotation(f"boundary.{name}.{key}", value, case)
        elif declared.value is Value.SLIP:
            value = value and SlipLaw(value.coefficient * case.fluid.density**value.exponent, value.exponent)
        elif declared.density and value is not None:
            value = value / divisor if declared.density is Density.DIVIDES else value * case.fluid.density
        values[key] = value
    values["exchanges"] = _exchanges(table, case)
    return TYPES[table.type](name=name, where=table.where.expression if table.where else None, **values)


def _exchanges(table: Boundary, case: Document) -> dict[Carried, Exchange]:
    found = {case.symbols[name]: Exchange(value.expression) for name, value in (table.scalars or {}).items()}
    if not case.heat:
        return found
    capacity = case.fluid.density * case.heat.specific_heat
    if table.temperature:
        found[TEMPERATURE] = Exchange(table.temperature.expression)
    elif table.heat_flux:
        found[TEMPERATURE] = Exchange(flux=over(table.heat_flux, capacity))
    elif table.heat_transfer_coefficient:
        transfer = over(table.heat_transfer_coefficient, capacity)
        found[TEMPERATURE] = Exchange(transfer=transfer, ambient=table.ambient_temperature.expression)
    return found


def scalars(case: Document) -> Iterator[Scalar]:
    """The temperature first."""
    initial = case.initial_state
    if heat := case.heat:
        capacity = case.fluid.density * heat.specific_heat
        source = heat.source.expression
        if not source.is_zero:
            source = sp.Mul(sp.Float(1 / capacity), source, evaluate=False)
        yield Scalar(
            TEMPERATURE.name,
            TEMPERATURE,
            heat.conductivity / capacity,
            initial[TEMPERATURE],
            Law.from_expression(source, "source"),
            heat.viscous_heating / heat.specific_heat,
            capacity,
            (thermal.least_temperature(case), math.inf),
        )
    for name, symbol in case.symbols.items():
        table = case.scalar[name]
        source = Law.from_expression(table.source.expression, "source")
        limits = table.range or (-math.inf, math.inf)
        yield Scalar(name, symbol, table.diffusivity, initial[symbol], source, limits=limits)


def buoyancy(case: Document) -> Buoyancy | None:
    heat = case.heat
    if not (heat and heat.expansion and heat.gravity and heat.reference_temperature is not None):
        return None
    return Buoyancy(tuple(-heat.expansion * g for g in heat.gravity), heat.reference_temperature)
