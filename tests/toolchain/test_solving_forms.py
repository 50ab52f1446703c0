"""Users' own equations: named boundaries, multigrid and the solve, through the public names alone."""

import math

import numpy as np
import pytest
import sympy as sp
from petsc4py import PETSc
from simplex_meshes import written

from rheodg import Diverged, Domain, InputError
from rheodg.codegen import (
    COORDINATES,
    Form,
    FormError,
    Space,
    average,
    div,
    dot,
    grad,
    jump,
    normal,
    on,
    penalty,
    positive_part,
    show,
)

x, y, _ = COORDINATES
SPACE = Space(2, 2)
u, v, n, source = SPACE.field("u"), SPACE.test(), normal(2), SPACE.field("source")
held, transfer, speed = sp.symbols("held transfer speed")


def box(cells):
    return Domain({"box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]}})


def conduction(k, given):
    """The value is given on xmin and xmax."""

    def on_face(u_jump, flux, mean_k):
        return v * (penalty(2) * mean_k * u_jump - dot(flux, n)) - k * dot(grad(v), n) * u_jump / 2

    ends = on("xmin", "xmax") * on_face(2 * (u - given), k * grad(u), k)
    return Form(k * dot(grad(v), grad(u)), on_face(jump(u), average(k * grad(u)), average(k)), ends)


# One form, so that its tests share kernels. Its parameters choose what holds the value.
plain, entering = conduction(sp.S.One, 0), v * positive_part(-speed * n[0])
LINEAR = Form(
    plain.cell + v * (speed * grad(u)[0] - source),
    plain.face + entering * jump(u),
    held * plain.boundary + transfer * on("xmin", "xmax") * v * u + entering * u,
)


def solve_linear(domain, formula, form=LINEAR, **values):
    values = {"held": 0, "transfer": 0, "speed": 0} | values
    return domain.solve(form, u, source=domain.interpolate(SPACE, formula), **values)


def error(domain, solution, exact):
    return math.sqrt(domain.integrate((u - exact) ** 2, u=solution))


@pytest.fixture(scope="module")
def domain():
    return box(6)


def test_integrals_over_named_boundaries(domain):
    assert set(domain.boundaries) == {"xmin", "xmax", "ymin", "ymax"}
    values = domain.interpolate(SPACE, x + y**2)
    assert domain.integrate(u * n, "xmax", "ymin", u=values) == pytest.approx([4 / 3, -1 / 2])
    assert domain.integrate(0 * u, "xmax") == 0


def test_a_boundarys_name_may_hold_any_text(tmp_path):
    name, path = "Düse */ 1; #x", written(tmp_path, 2, 3)
    path.write_bytes(path.read_bytes().replace(b"xmax", name.encode()))
    assert Domain({"file": path}).integrate(y, name) == pytest.approx(1 / 2)
    assert "#x" not in show(Form(boundary=on(name) * v), "c")


@pytest.mark.parametrize(
    ("values", "exact"),
    [
        ({"held": 1}, x * (1 - x)),
        ({"transfer": 0.01}, x * (1 - x) + 100),
        ({"transfer": 50}, x * (1 - x) + 0.02),
    ],
)
def test_iterations_stay_level_whatever_holds_the_value(values, exact):
    for cells in (6, 64):  # the finer has coarser meshes below it
        domain = box(cells)
        assert error(domain, solve_linear(domain, 2, **values), exact) < 1e-5
        assert domain.iterations[0] <= 10


def test_a_free_level_needs_balanced_sources():
    domain = box(32)
    solution = solve_linear(domain, sp.pi**2 * sp.cos(sp.pi * x))
    assert error(domain, solution, sp.cos(sp.pi * x)) < 1e-5
    assert domain.iterations[0] <= 10
    with pytest.raises(Diverged, match="sources add up to 3 "):
        solve_linear(domain, 3)


@pytest.mark.parametrize("peclet", [10, 1e3, 1e6])
def test_convection(peclet):
    domain, exact = box(64), x * (1 - x)
    solution = solve_linear(domain, 2 + peclet * (1 - 2 * x), held=1, speed=peclet)
    assert error(domain, solution, exact) < 1e-8
    assert domain.iterations[0] <= 30


def test_a_conductor_in_an_insulator():
    domain, k = box(16), Space(2, 0).field("k")
    layers = domain.interpolate(Space(2, 0), sp.Piecewise((1e4, abs(x - 0.5) < 0.25), (1, True)))
    solution = domain.solve(conduction(k, x), u, k=layers)
    assert domain.integrate(grad(u)[0], "xmax", u=solution) == pytest.approx(1 / (0.5 + 0.5e-4))
    assert domain.iterations[0] <= 12


def test_an_indefinite_form_is_solved_too(domain):
    exact = x * (1 - x) - 1 / 300
    assert error(domain, solve_linear(domain, 2, transfer=-300), exact) < 1e-8


NONLINEAR = -1 * conduction(1 + u / 100, 300 + 200 * x)  # of either sign


def test_a_conductivity_that_depends_on_the_unknown_from_a_cold_start(domain):
    solution = domain.solve(NONLINEAR, u)
    # Kirchhoff's transform: (1 + u / 100)^2 is linear in x.
    assert error(domain, solution, 100 * (sp.sqrt(16 + 20 * x) - 1)) < 0.01
    assert len(domain.iterations) <= 6
    again = domain.solve(NONLINEAR, u, u=solution, rtol=0.1)
    assert again is not solution and (again - solution).norm() < 1e-8 * solution.norm()


def test_multigrid_in_petscs_solver_follows_the_state(domain):
    state, rhs = domain.interpolate(SPACE, 300 + 200 * x), domain.interpolate(SPACE, sp.sin(5 * x * y))
    cycle, step = domain.multigrid(NONLINEAR, u, u=state), rhs.duplicate()
    solver = PETSc.KSP().create()
    solver.setPC(cycle)
    solver.setTolerances(rtol=1e-8)
    for _ in range(2):
        solver.solve(rhs, step)
        assert solver.is_converged and solver.its <= 10
        assert (domain.jacobian(NONLINEAR, u, u=state) * step - rhs).norm() < 1e-4 * rhs.norm()
        state += domain.interpolate(SPACE, 1e5 * sp.sin(sp.pi * x) ** 2)


def test_an_elastic_block_on_rollers_on_triangles(tmp_path):
    vectors, lame = Space(2, 2, components=2), 1.5
    w, q = vectors.field("w"), vectors.test()

    def stress(w):
        return grad(w) + grad(w).T + lame * div(w) * sp.eye(2)

    def on_face(q, w_jump, traction, test_traction):
        return dot(q, 4 * penalty(2) * w_jump - traction) - dot(test_traction, w_jump) / 2

    rollers = on_face(dot(q, n), 2 * dot(w, n), dot(stress(w) * n, n), dot(stress(q) * n, n))
    form = Form(
        dot(grad(q), stress(w)),
        on_face(q, jump(w), average(stress(w)) * n, stress(q) * n),
        on("xmin", "ymin") * rollers - on("xmax") * q[0],
    )
    domain = Domain({"file": written(tmp_path, 2, 32)})  # enough for algebraic multigrid
    points, found = domain.nodal_values(vectors, domain.solve(form, w))
    strains = np.array([2 + lame, -lame]) / (4 * (1 + lame))  # of plane strain under a unit tension
    assert found == pytest.approx(points * strains, abs=1e-8)
    assert domain.iterations[0] <= 20


@pytest.mark.parametrize(
    ("action", "kind", "words"),
    [
        (
            lambda d: d.apply(Form(boundary=on("xmn") * v)),
            FormError,
            "no boundary 'xmn'; did you mean 'xmin'",
        ),
        (lambda d: d.integrate(x, "inlet"), FormError, "no boundary 'inlet'; choose from"),
        (lambda d: d.integrate(x * on("xmin")), FormError, r"integrate\(integrand, 'xmin'\)"),
        (lambda d: on(["xmin"]), FormError, "one by one"),
        (lambda d: d.solve(Form(Space(2, 1).test() * u), u), FormError, "same space"),
        (lambda d: d.solve(LINEAR, "u"), FormError, "does not depend on a field"),
        (lambda d: d.solve(LINEAR, u), FormError, "needs a value for source"),
        (lambda d: d.solve(Form(v * (u - sp.Symbol("rtol"))), u), FormError, "tolerance"),
        (lambda d: d.solve(LINEAR, u, rtol=0), InputError, "between 0 and 1"),
        (lambda d: solve_linear(d, 1, held=math.nan), Diverged, "not finite at the first guess"),
        (lambda d: Domain({"axisymmetric": True}), InputError, "plane or 3D"),
    ],
)
def test_a_mistake_is_explained(domain, action, kind, words):
    with pytest.raises(kind, match=words):
        action(domain)
