"""Checks that the viscosity makes sense in each state that a case gives."""

import numpy as np

from rheodg.case.document import Document
from rheodg.case.thermal import check_kelvin
from rheodg.codegen.language.symbols import COORDINATES, TEMPERATURE, Carried


def varies_in_space(case: Document) -> bool:
    """Whether `check_values` needs points of the mesh."""
    return case.fluid.varies_in_space or any(each.has(*COORDINATES) for each in case.initial_state.values())


def check_values(case: Document, points: np.ndarray) -> None:
    """Of the temperatures and the viscosity, at points [point, coordinate]."""
    check_kelvin(case, points)
    times, initial = case.time.samples(), case.initial_state
    if not case.fluid.kinematic_law().formula.has(Carried):
        return case.fluid.check_positive(points, times, {})
    case.fluid.check_positive(points, times, initial, ", with the initial values")
    for name, table in case.boundary.items():
        given = {case.symbols[key]: value for key, value in (table.scalars or {}).items()}
        given |= {TEMPERATURE: table.temperature} if table.temperature else {}
        state = {symbol: each.expression for symbol, each in given.items()}
        if state and not any(value.has(*COORDINATES) for value in state.values()):
            case.fluid.check_positive(
                points, times, {**initial, **state}, f", with the values of boundary.{name}"
            )
