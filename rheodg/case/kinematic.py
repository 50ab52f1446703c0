"""A case's fields and conditions as the runtime takes them: in sympy, and divided by the density."""

from typing import Any

import sympy as sp

from rheodg.case import walls
from rheodg.case.boundary import Boundary, WaveformFile
from rheodg.case.conditions import TYPES, keys_of
from rheodg.case.document import Document
from rheodg.case.messages import BadKey
from rheodg.case.values import Formula
from rheodg.codegen.language.symbols import TIME, Vector
from rheodg.runtime.boundaries.condition import Condition, Density, Value
from rheodg.runtime.boundaries.conditions.wall import Rotation, SlipLaw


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
    return TYPES[table.type](name=name, where=table.where.expression if table.where else None, **values)
