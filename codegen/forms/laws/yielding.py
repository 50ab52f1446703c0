"""Fluids with a yield stress."""

import sympy as sp

from rheodg.codegen.forms.laws.law import LeastShearRate, NonNegative, Positive, Stress, saturation
from rheodg.codegen.forms.laws.thinning import power_law
from rheodg.codegen.language.symbols import SHEAR_RATE


def _yield_viscosity(yield_stress: Stress, regularization: Positive) -> sp.Expr:
    """Papanastasiou's regularization of yield_stress / shear_rate."""
    return yield_stress * regularization * saturation(regularization * SHEAR_RATE)


def bingham(nu: Positive, yield_stress: Stress, regularization: Positive) -> sp.Expr:
    return nu + _yield_viscosity(yield_stress, regularization)


def herschel_bulkley(
    nu_ref: Positive,
    n: NonNegative,
    min_shear_rate: LeastShearRate,
    yield_stress: Stress,
    regularization: Positive,
) -> sp.Expr:
    return power_law(nu_ref, n, min_shear_rate) + _yield_viscosity(yield_stress, regularization)


def casson(nu: Positive, yield_stress: Stress, regularization: Positive) -> sp.Expr:
    return (sp.sqrt(nu) + sp.sqrt(_yield_viscosity(yield_stress, regularization))) ** 2
