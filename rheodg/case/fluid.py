"""The [fluid] table: a viscosity law and the density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from pydantic import model_serializer

from rheodg.case.expressions import parse_law
from rheodg.case.messages import BadKey, at
from rheodg.case.values import (
    Context,
    Formula,
    Table,
    as_keyword,
    as_number,
    as_source,
    refuse_unknown,
    within_range,
)
from rheodg.codegen.forms.laws import LAWS, formula, parameters
from rheodg.codegen.forms.laws.law import Law, Parameter
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME
from rheodg.runtime.discretization.formulas import as_numpy
from rheodg.runtime.errors import shown_point

_SHEAR_RATES = np.concatenate([[0], np.logspace(-6, 6, 49)])
_positive, _not_negative = within_range(0, strictly=True), within_range(0)


def _parameters(law: str) -> dict[str, Parameter]:
    return {"nu": Parameter()} if law == "expression" else parameters(law)


def _spellings(parameter: str) -> list[str]:
    """A viscosity is kinematic as nu*, and dynamic as mu*."""
    return [parameter, "m" + parameter[1:]] if parameter.partition("_")[0] == "nu" else [parameter]


def law_keys(law: object) -> list[str]:
    """The keys of a [fluid] table with this law."""
    names = _parameters(as_keyword(law, [*LAWS, "expression"]))
    return ["law", "density", *(key for parameter in names for key in _spellings(parameter))]


class Fluid(Table):
    law: str
    density: float
    parameters: dict[str, Any]  # under the user's keys: numbers, or the Formula of an expression

    @classmethod
    def prepare(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        if isinstance(table.get("law"), sp.Expr):
            table = {"nu": table["law"], **table, "law": "expression"}
        if "law" not in table:
            raise BadKey("law", f"is missing; choose from {', '.join(LAWS)}, expression")
        with at("law"):
            law = as_keyword(table["law"], [*LAWS, "expression"])
        refuse_unknown(table, law_keys(law), f"the {law} law has no such key")
        with at("density"):
            density = _positive(as_number(table.get("density", 1), context.constants))
        given = {}
        for parameter, kind in _parameters(law).items():
            key = _given_key(parameter, table, law)
            value = table.get(key, kind.default)
            with at(key):
                if law == "expression":
                    source = as_source(value)
                    nu = parse_law(str(source), context.constants)
                    if key != parameter:
                        nu = sp.Mul(sp.Float(1 / density), nu, evaluate=False)
                    given[key] = Formula(source, nu)
                else:
                    check = _not_negative if kind.may_be_zero else _positive
                    given[key] = check(as_number(value, context.constants))
        return {"law": law, "density": density, "parameters": given}

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        given = {key: getattr(value, "source", value) for key, value in self.parameters.items()}
        return {"law": self.law, **given, "density": self.density}

    def kinematic_law(self) -> Law:
        if self.law == "expression":
            (nu,) = self.parameters.values()
            return Law.from_expression(nu.expression)
        values = {}
        for (parameter, kind), (key, value) in zip(parameters(self.law).items(), self.parameters.items()):
            is_dynamic = key != parameter or kind.is_stress
            values[parameter] = value / self.density if is_dynamic else value
        return Law(formula(self.law), values)

    @property
    def varies_in_space(self) -> bool:
        return bool(self.kinematic_law().formula.has(*COORDINATES))

    def check_positive(self, points: np.ndarray, times: Sequence[float]) -> None:
        """Refuses a law that is not positive and finite at rest, or is negative at some shear rate."""
        law = self.kinematic_law()
        arguments = (SHEAR_RATE, TIME, *COORDINATES[: points.shape[1]])
        grid = (_SHEAR_RATES[:, None, None], np.array(times, float)[:, None], *points.T)
        nu = np.broadcast_to(evaluate(law.expression, arguments, grid), np.broadcast(*grid).shape)
        bad = nu < 0
        bad[0] = ~(np.isfinite(nu[0]) & (nu[0] > 0))
        if not bad.any():
            return
        rate, time, point = np.argwhere(bad)[0]
        value = nu[rate, time, point]
        place = f"a shear rate of {_SHEAR_RATES[rate]:.3g}" if rate else "rest"
        if self.varies_in_space:
            place += f", at the point {shown_point(points[point])}"
        if law.formula.has(TIME):
            place += f", at t = {times[time]:.4g}"
        state = f"{value:.3g}" if np.isfinite(value) else "not finite"
        key = f"fluid.{next(iter(self.parameters))}" if self.law == "expression" else "fluid"
        cause = f"the viscosity must be positive and finite, but is {state} at {place}"
        raise BadKey(key, f"{cause}; {self._mend(at_rest=rate == 0, value=value)}")

    def _mend(self, at_rest: bool, value: float) -> str:
        for key in ("min_shear_rate", "kappa"):
            if at_rest and key in self.parameters:
                return f"raise {key} above zero"
        if self.law != "expression":
            return "check the law's parameters"
        if np.isfinite(value):
            return "bound it from below, as in max(..., 1e-6)"
        if not self.kinematic_law().formula.has(SHEAR_RATE):
            return "give it a value everywhere, on the boundary too"
        return "regularize it, such as with sqrt(shear_rate^2 + 1e-6) in place of shear_rate"


def _given_key(parameter: str, table: dict[str, Any], law: str) -> str:
    given = [key for key in _spellings(parameter) if key in table]
    if len(given) > 1:
        raise BadKey(given[1], f"is given beside {given[0]}; keep either the kinematic or the dynamic one")
    if not given and _parameters(law)[parameter].default is None:
        raise BadKey(parameter, f"is missing; the {law} law needs {', '.join(_parameters(law))}")
    if given and given[0] != parameter and "density" not in table:
        raise BadKey(given[0], f"is a dynamic viscosity; give density too, or the kinematic {parameter}")
    return given[0] if given else parameter


def evaluate(expression: sp.Expr, symbols: Sequence[sp.Symbol], values: Sequence[np.ndarray]) -> np.ndarray:
    """Real values of a parsed expression, with NaN where it has none."""
    if expression.has(sp.zoo, sp.nan):
        return np.array(np.nan)
    result = np.asarray(as_numpy(symbols, [expression])(*values)[0])
    return np.where(result.imag == 0, result.real, np.nan)
