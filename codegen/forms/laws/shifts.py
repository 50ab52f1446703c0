"""The factor a_T of time-temperature superposition: nu(shear rate, T) = a_T nu(a_T shear rate)."""

from collections.abc import Callable

import sympy as sp

from rheodg.codegen.forms.laws.law import NonNegative, Positive, Real
from rheodg.codegen.language.symbols import SHEAR_RATE, TEMPERATURE

GAS_CONSTANT = sp.Float(8.314462618)  # J / (mol K)
MOST_DECADES = 12  # of WLF's factor, which has a pole c2 below the reference


def arrhenius(activation_energy: NonNegative, reference_temperature: Positive) -> sp.Expr:
    return sp.exp(activation_energy / GAS_CONSTANT * (1 / TEMPERATURE - 1 / reference_temperature))


def wlf(c1: Positive, c2: Positive, reference_temperature: Real) -> sp.Expr:
    above = sp.Max(TEMPERATURE - reference_temperature, -c2 * MOST_DECADES / (c1 + MOST_DECADES))
    return sp.exp(-sp.log(10) * c1 * above / (c2 + above))


def exponential(b: Real, reference_temperature: Real) -> sp.Expr:
    return sp.exp(-b * (TEMPERATURE - reference_temperature))


SHIFTS: dict[str, Callable[..., sp.Expr]] = {"arrhenius": arrhenius, "wlf": wlf, "exponential": exponential}


def shifted(formula: sp.Expr, factor: sp.Expr) -> sp.Expr:
    return factor * formula.xreplace({SHEAR_RATE: factor * SHEAR_RATE})
