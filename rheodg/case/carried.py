"""The [heat] and [scalar.NAME] tables, and the keys that they add to every boundary."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import sympy as sp
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from rheodg.case import expressions
from rheodg.case.messages import BadKey, at, shown
from rheodg.case.values import (
    BY_NAME,
    Flag,
    Formula,
    NonNegative,
    Number,
    Point,
    Positive,
    ScalarField,
    Table,
    as_list,
    as_name,
    as_source,
    as_table,
    context,
)
from rheodg.codegen.language.symbols import TEMPERATURE, Carried, scalar_symbol
from rheodg.runtime.errors import InputError

# The names that frames, lines and the picture give to other arrays.
TAKEN = {
    *("temperature", "velocity", "pressure", "nu", "viscosity", "vorticity", "yielded", "swirl"),
    *("distance", "depth", "points", "connectivity", "offsets", "types"),
}
BUOYANCY_KEYS = ("expansion", "reference_temperature", "gravity")
THERMAL_KEYS = ("temperature", "heat_flux", "heat_transfer_coefficient", "ambient_temperature")
ZERO = Formula(0, sp.S.Zero)


def symbols_of(case: Mapping[str, Any], constants: Mapping[str, float]) -> dict[str, Carried]:
    """By the names that expressions use."""
    with at("scalar"):
        names = list(as_table(case.get("scalar", {}), as_name))
    symbols = {TEMPERATURE.name: TEMPERATURE} if "heat" in case else {}
    for number, name in enumerate(names):
        if name in Scalar.known_keys() and not isinstance(case["scalar"][name], Mapping):
            raise BadKey("scalar", "needs a name for each scalar, as in [scalar.dye]")
        with at(f"scalar.{name}"):
            expressions.check_name(name, "scalar")
            if name in TAKEN or expressions.spelling(name) in map(expressions.spelling, symbols):
                raise InputError("another field, or an array of the results, has this name; choose another")
        symbols[name] = scalar_symbol(number)
    for name in constants:
        if expressions.spelling(name) in map(expressions.spelling, symbols):
            raise BadKey(f"constants.{name}", "is the name of a field of this case; rename the constant")
    return symbols


def _source(value: object, info: ValidationInfo) -> Formula:
    source, known = as_source(value), context(info)
    return Formula(source, expressions.parse_law(str(source), known.constants, known.carried))


def _two_ends(value: object) -> list[Any]:
    if len(ends := as_list(value)) != 2:
        raise InputError(f"must be the least and the greatest value, such as [0, 1], not {shown(value)}")
    return ends


Source = Annotated[Formula, PlainValidator(_source), PlainSerializer(lambda formula: formula.source)]


class Heat(Table):
    conductivity: NonNegative
    specific_heat: Positive
    initial_temperature: ScalarField
    source: Source = ZERO
    viscous_heating: Flag = True
    expansion: Number | None = None
    reference_temperature: Number | None = None
    gravity: Point | None = None

    @model_validator(mode="after")
    def _has_whole_buoyancy(self) -> Self:
        missing = [key for key in BUOYANCY_KEYS if getattr(self, key) is None]
        if 0 < len(missing) < len(BUOYANCY_KEYS):
            raise BadKey(missing[0], f"is missing; buoyancy needs all of {', '.join(BUOYANCY_KEYS)}")
        return self


class Scalar(Table):
    diffusivity: NonNegative = 0.0
    initial: ScalarField = ZERO
    source: Source = ZERO
    range: Annotated[tuple[Number, Number], BeforeValidator(_two_ends)] | None = None

    @model_validator(mode="after")
    def _has_rising_range(self) -> Self:
        least, most = self.range or (-math.inf, math.inf)
        if least >= most:
            raise BadKey("range", f"must rise, as in [0, 1], and is [{least:g}, {most:g}]")
        return self


class Exchanging(Table):
    """A boundary of any type."""

    temperature: ScalarField | None = None
    heat_flux: ScalarField | None = None
    heat_transfer_coefficient: ScalarField | None = None
    ambient_temperature: ScalarField | None = None
    scalars: Annotated[dict[str, ScalarField], BY_NAME] | None = None

    @model_validator(mode="after")
    def _has_one_thermal_condition(self) -> Self:
        given = [key for key in THERMAL_KEYS[:3] if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadKey(given[1], f"is given beside {given[0]}; a boundary takes one of the two")
        if (self.heat_transfer_coefficient is None) != (self.ambient_temperature is None):
            present, missing = THERMAL_KEYS[2:][:: 1 if self.ambient_temperature is None else -1]
            raise BadKey(missing, f"is missing; {present} needs it")
        return self
