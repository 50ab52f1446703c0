"""The variables that laws and case-file fields are written in."""

import sympy as sp

COORDINATES = sp.symbols("x y z", real=True)
TIME = sp.Symbol("t", real=True)
SHEAR_RATE = sp.Symbol("shear_rate", nonnegative=True)


class Carried(sp.Symbol):
    """The temperature or a scalar. Kernels take a field of its name, and the two ends of its range."""

    @property
    def range(self) -> tuple[sp.Symbol, sp.Symbol]:
        return sp.Symbol(f"least_{self.name}", real=True), sp.Symbol(f"most_{self.name}", real=True)


TEMPERATURE = Carried("temperature", real=True)


def scalar_symbol(index: int) -> Carried:
    """Users' own names stay out of the generated code."""
    return Carried(f"scalar_{index + 1}", real=True)


Vector = tuple[sp.Expr, ...]  # of formulas in these
