"""Users' forms with `Domain.solve`, and a user's Poisson problem beside the pressure's solver.

python benchmarks/user_forms.py [--dim 2] [--degree 2 3] [--cells 16 64] [--mesh FILE]
"""

import argparse
from collections.abc import Callable
from time import process_time

import numpy as np
import sympy as sp

from rheodg import Domain
from rheodg.codegen import COORDINATES, Form, Space, average, div, dot, grad, jump, normal, penalty
from rheodg.codegen import positive_part as upwind
from rheodg.codegen.forms.boundary import KINDS
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.kernels.recipe import recipe
from rheodg.startup import start, world

start()

from rheodg.runtime.discretization.grid import Data, Grid  # noqa: E402
from rheodg.runtime.solvers.krylov import Krylov  # noqa: E402
from rheodg.runtime.solvers.multigrid import Elliptic  # noqa: E402
from rheodg.runtime.solvers.tuning import tuning  # noqa: E402

x, y, _ = COORDINATES
RTOL, REPEATS = 1e-10, 5


def diffusion(space: Space, flux: Callable, weight: sp.Expr = sp.S.One, source: int = 1) -> Form:
    """-div flux(u) = source, with u = 0 on the boundary. `weight` bounds the diffusivity."""
    u, v, n = space.field("u"), space.test(), normal(space.dim)

    def across(value: sp.Matrix) -> sp.Expr:
        return value * n if space.components > 1 else dot(value, n)

    def on_face(u_jump: sp.Expr, mean_flux: sp.Matrix, mean_weight: sp.Expr) -> sp.Expr:
        held = penalty(space.degree) * mean_weight * u_jump
        return dot(v, held - across(mean_flux)) - dot(across(flux(v)), u_jump) / 2

    cell = dot(grad(v), flux(u)) - source * sp.Matrix([v])[0]
    return Form(cell, on_face(jump(u), average(flux(u)), average(weight)), on_face(2 * u, flux(u), weight))


def models(dim: int, degree: int) -> dict[str, Form]:
    space, vectors = Space(dim, degree), Space(dim, degree, dim)
    u, v, n, k = space.field("u"), space.test(), normal(dim), sp.exp(2 * space.field("u"))
    tensor, b = sp.diag(sp.Matrix([[1, 0.4], [0.4, 0.25]]), 1)[:dim, :dim], [1 + y, sp.sin(3 * x), 0.2][:dim]
    b = 1000 * sp.Matrix(b)
    entering = v * upwind(-dot(b, n))
    convection = Form(v * dot(b, grad(u)), entering * jump(u), entering * u)
    return {
        "Poisson": diffusion(space, grad),
        "anisotropic": diffusion(space, lambda w: tensor * grad(w)),
        "convective": diffusion(space, grad) + convection,
        "nonlinear": diffusion(space, lambda w: k * grad(w), k, source=20),
        "elastic": diffusion(vectors, lambda w: grad(w) + grad(w).T + 1.5 * div(w) * sp.eye(dim), sp.S(3.5)),
    }


def beside_the_pressure(domain: Domain, space: Space, form: Form) -> tuple[int, float]:
    """The iterations of the pressure's solver, and the user's processor time over its."""
    grid, laplacian, u = domain._grid, recipe(laplace, space), space.field("u")
    count = len(grid.mesh.boundary_faces[0])

    def boundary(grid: Grid) -> Data:
        kinds = {f"is_{kind}": grid.to_boundary_rows(np.full(count, kind == "open")) for kind in KINDS}
        zeros = np.zeros((count, *grid.on_face(space.degree + 1)))
        return kinds | {"given_pressure": grid.to_boundary_rows(zeros)}

    operator = grid.operator(laplacian, boundary(grid))
    problem = Elliptic("pressure", laplacian, {}, boundary, np.ones((count, 1), bool), floats=True)
    cycle = tuning(grid).laplacian(grid, problem)
    cycle.refresh()
    rhs, result = domain.apply(form, u=domain.interpolate(space)).array.copy(), grid.vector(space)
    rhs /= grid.norm(rhs)
    krylov = Krylov("pressure", grid.comm, len(rhs), lambda u, out: operator(u=u, result=out), cycle, True)
    times = []
    for _ in range(REPEATS):
        started = process_time()
        outcome = krylov.solve(rhs, result, RTOL, 100)
        between = process_time()
        domain.solve(form, u, rtol=RTOL)
        times.append((between - started, process_time() - between))
    ours, theirs = np.min(times, axis=0)
    return outcome.iterations, theirs / ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2)
    parser.add_argument("--degree", type=int, nargs="+", default=(2, 3))
    parser.add_argument("--cells", type=int, nargs="+", default=(16, 64), help="along an edge of the box")
    parser.add_argument("--mesh", help="a file, in place of the boxes")
    parser.add_argument("--only", nargs="+", help="the models to solve")
    options = parser.parse_args()
    dim, say = options.dim, print if world().rank == 0 else lambda *_, **__: None
    boxes = [{"box": {"lower": [0] * dim, "upper": [1] * dim, "cells": [n] * dim}} for n in options.cells]
    for degree in options.degree:
        for mesh in [{"file": options.mesh}] if options.mesh else boxes:
            domain = Domain(mesh, degree)
            for name, form in models(dim, degree).items():
                if form.test is None or name not in (options.only or [name]):
                    continue
                space = form.test.space
                size = domain.solve(form, space.field("u"), rtol=RTOL).size
                line = f"degree {degree} {size:8} DoFs {name:12} iterations {domain.iterations}"
                if name == "Poisson":
                    line += ", the pressure's {}, time ratio {:.2f}".format(
                        *beside_the_pressure(domain, space, form)
                    )
                say(line, flush=True)


if __name__ == "__main__":
    main()
