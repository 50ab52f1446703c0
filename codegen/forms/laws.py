"""Viscosity laws. Parameters are run-time arguments, so changing one compiles nothing."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from rheodg.codegen.symbols import SHEAR_RATE


class saturation(sp.Function):
    """(1 - exp(-s)) / s, which is 1 at s = 0. Kernels evaluate it without cancellation."""

    @classmethod
    def eval(cls, s: sp.Expr) -> sp.Expr | None:
        return sp.S.One if s.is_zero else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        s = self.args[0]
        return sp.Piecewise((s / 3 - s**2 / 8 - sp.S.Half, s < 1e-4), ((sp.exp(-s) - self) / s, True))

    def _eval_rewrite_as_exp(self, s: sp.Expr, **_: object) -> sp.Expr:
        series = 1 - s / 2 + s**2 / 6 - s**3 / 24
        return sp.Piecewise((series, s < 1e-3), ((1 - sp.exp(-s)) / s, True))


def newtonian(nu: sp.Expr) -> sp.Expr:
    return nu


def generalized(
    nu_0: sp.Expr, nu_inf: sp.Expr, lambda_: sp.Expr, n: sp.Expr, a: sp.Expr, kappa: sp.Expr
) -> sp.Expr:
    return nu_inf + (nu_0 - nu_inf) * (kappa + (lambda_ * SHEAR_RATE) ** a) ** ((n - 1) / a)


def carreau_yasuda(nu_0: sp.Expr, nu_inf: sp.Expr, lambda_: sp.Expr, n: sp.Expr, a: sp.Expr) -> sp.Expr:
    return generalized(nu_0, nu_inf, lambda_, n, a, kappa=1)


def carreau(nu_0: sp.Expr, nu_inf: sp.Expr, lambda_: sp.Expr, n: sp.Expr) -> sp.Expr:
    return carreau_yasuda(nu_0, nu_inf, lambda_, n, a=2)


def power_law(nu_ref: sp.Expr, n: sp.Expr, min_shear_rate: sp.Expr) -> sp.Expr:
    return nu_ref * (SHEAR_RATE**2 + min_shear_rate**2) ** ((n - 1) / 2)


def cross(nu_0: sp.Expr, nu_inf: sp.Expr, lambda_: sp.Expr, m: sp.Expr) -> sp.Expr:
    return nu_inf + (nu_0 - nu_inf) / (1 + (lambda_ * SHEAR_RATE) ** m)


def _yield_viscosity(yield_stress: sp.Expr, regularization: sp.Expr) -> sp.Expr:
    """Papanastasiou's regularization of yield_stress / shear_rate."""
    return yield_stress * regularization * saturation(regularization * SHEAR_RATE)


def bingham(nu: sp.Expr, yield_stress: sp.Expr, regularization: sp.Expr) -> sp.Expr:
    return nu + _yield_viscosity(yield_stress, regularization)


def herschel_bulkley(
    nu_ref: sp.Expr, n: sp.Expr, min_shear_rate: sp.Expr, yield_stress: sp.Expr, regularization: sp.Expr
) -> sp.Expr:
    return power_law(nu_ref, n, min_shear_rate) + _yield_viscosity(yield_stress, regularization)


def casson(nu: sp.Expr, yield_stress: sp.Expr, regularization: sp.Expr) -> sp.Expr:
    return (sp.sqrt(nu) + sp.sqrt(_yield_viscosity(yield_stress, regularization))) ** 2


LAWS: dict[str, Callable[..., sp.Expr]] = {
    law.__name__.replace("_", "-"): law
    for law in (
        newtonian,
        carreau,
        carreau_yasuda,
        generalized,
        power_law,
        cross,
        bingham,
        herschel_bulkley,
        casson,
    )
}


def parameter_names(name: str) -> list[str]:
    """The keys that a case file gives for a built-in law."""
    return [argument.rstrip("_") for argument in inspect.signature(LAWS[name]).parameters]


def formula(name: str) -> sp.Expr:
    """A built-in law with its parameters left as symbols."""
    return LAWS[name](*(sp.Symbol(key, real=True) for key in parameter_names(name)))


@dataclass(frozen=True)
class Law:
    """Kinematic viscosity as a formula in the shear rate, x, y, z, t and named parameters."""

    formula: sp.Expr
    parameters: Mapping[str, float]

    @classmethod
    def named(cls, name: str, parameters: Mapping[str, float]) -> "Law":
        """A built-in law. Viscosities and the yield stress are kinematic."""
        return cls(formula(name), dict(parameters))

    @classmethod
    def from_expression(cls, expression: sp.Expr) -> "Law":
        """A user's law. Each floating-point number in it becomes a parameter."""
        parameters: dict[str, float] = {}

        def lift(node: sp.Basic) -> sp.Basic:
            if isinstance(node, sp.Float):
                name = f"coefficient_{len(parameters)}"
                parameters[name] = float(node)
                return sp.Symbol(name, real=True)
            if not node.args:
                return node
            # sympy orders arguments by value; ordering them by shape keeps the names the same.
            commutes = isinstance(node, sp.Add | sp.Mul)
            return node.func(*map(lift, sorted(node.args, key=_shape) if commutes else node.args))

        return cls(lift(sp.S(expression)), parameters)

    @property
    def expression(self) -> sp.Expr:
        """The formula with the parameters' values, in elementary functions."""
        values = {sp.Symbol(name, real=True): sp.Float(value) for name, value in self.parameters.items()}
        return self.formula.xreplace(values).replace(saturation, lambda s: saturation(s).rewrite(sp.exp))


def _shape(node: sp.Basic) -> str:
    if isinstance(node, sp.Float):
        return "#"
    return f"{type(node).__name__}({','.join(sorted(map(_shape, node.args)))})" if node.args else str(node)
