"""An operator that rheodg does not ship: -div(K grad u) + b . grad u = f, with an anisotropic K."""

import math

import sympy as sp
from petsc4py import PETSc

from rheodg import Domain
from rheodg.codegen import (
    COORDINATES,
    Form,
    Space,
    average,
    dot,
    grad,
    jump,
    normal,
    on,
    penalty,
    positive_part,
)

x, y, _ = COORDINATES
K, b = sp.Matrix([[1, 0.4], [0.4, 0.25]]), sp.Matrix([4 * y, 2])
exact = sp.exp(x) * sp.sin(3 * y + x)
slope = sp.Matrix([exact.diff(x), exact.diff(y)])
f = b.dot(slope) - (K * slope).jacobian([x, y]).trace()

space = Space(dim=2, degree=2)
u, v, n = space.field("u"), space.test(), normal(2)


def on_face(u_jump: sp.Expr, mean_gradient: sp.Matrix) -> sp.Expr:
    """Symmetric interior penalty and an upwind flux, as one of the face's two cells sees them."""
    diffusion = v * (penalty(space.degree) * u_jump - dot(K * mean_gradient, n))
    return diffusion - dot(K * grad(v), n) * u_jump / 2 + v * positive_part(-dot(b, n)) * u_jump


given_value = on_face(2 * (u - exact), grad(u))  # the value outside mirrors u about the given one
given_flux = -v * dot(K * slope, n)
residual = Form(
    cell=dot(grad(v), K * grad(u)) + v * (dot(b, grad(u)) - f),
    face=on_face(jump(u), average(grad(u))),
    boundary=on("xmin", "ymin", "ymax") * given_value + on("xmax") * given_flux,
)

errors: list[float] = []
for cells in (4, 8, 16, 32):
    domain = Domain({"box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]}})
    solution = domain.solve(residual, u)
    errors.append(math.sqrt(domain.integrate((u - exact) ** 2, u=solution)))
    order = f"{math.log2(errors[-2] / errors[-1]):.2f}" if errors[1:] else "-"
    size, iterations = f"{cells:2} x {cells:2} cells", sum(domain.iterations)
    PETSc.Sys.Print(f"{size}: {iterations} iterations, error {errors[-1]:.2e}, order {order}")
