"""The variables that laws and case-file fields are written in."""

import sympy as sp

COORDINATES = sp.symbols("x y z", real=True)
TIME = sp.Symbol("t", real=True)
SHEAR_RATE = sp.Symbol("shear_rate", nonnegative=True)

Vector = tuple[sp.Expr, ...]  # of formulas in these
