"""Users' own forms, through the public names alone."""

import math
import re
import runpy

import numpy as np
import pytest
import ranks
import sympy as sp

from rheodg import Domain, InputError, codegen
from rheodg.codegen import COORDINATES, Form, FormError, Space, dot, grad, show

x, y, _ = COORDINATES
SPACE = Space(2, 2)
u, v, rate = SPACE.field("u"), SPACE.test(), sp.Symbol("rate")
BOX = {"box": {"lower": [0, 0], "upper": [2, 1], "cells": [3, 3]}}
REACTION = Form(cell=dot(grad(v), grad(u)) + rate * v * sp.log(u))  # not finite in empty lanes


@pytest.fixture(scope="module")
def domain():
    return Domain(BOX)


def errors_in(printed):
    return [float(error) for error in re.findall(r"error (\S+),", printed)]


def test_the_example_converges_at_third_order_on_any_ranks_and_back_end():
    errors = runpy.run_module("rheodg.examples.new_form")["errors"]
    assert math.log2(errors[-2] / errors[-1]) == pytest.approx(3, abs=0.15)
    script = """
from rheodg.examples.new_form import *
device = Domain({"box": {"lower": [0, 0], "upper": [1, 1], "cells": [8, 8]}}, backend="opencl")
error = math.sqrt(device.integrate((u - exact) ** 2, u=device.solve(residual, u)))
assert abs(error / errors[1] - 1) < 1e-4 and device.iterations[0] <= 10, (error, device.iterations)
"""
    printed = ranks.succeed(2, "-c", script, POCL_MAX_PTHREAD_COUNT="1")
    assert errors_in(printed) == pytest.approx(errors, rel=0.01)


def test_ranks_on_different_processors_get_the_same_answer():
    script = """
import os, rheodg.startup
os.environ["RHEODG_CPU"] = ["", "portable"][rheodg.startup.world().rank]
import sympy as sp
from rheodg.codegen import COORDINATES, Form, Space, jump
domain = rheodg.Domain({"box": {"lower": [0, 0], "upper": [1, 1], "cells": [12, 12]}})
x, y, _ = COORDINATES
space = Space(2, 1)
u = domain.interpolate(space, y * sp.floor(12 * x) + x * sp.floor(12 * y))
total = domain.apply(Form(face=space.test() * jump(space.field("u")) ** 2), u=u).sum()
assert abs(total - 2 * 22 / 3) < 1e-12, total  # both sides of 22 lines, along each of which the jump is s
"""
    ranks.succeed(2, "-c", script)


def test_every_public_name_is_there():
    assert all(getattr(codegen, name) is not None for name in codegen.__all__)


def test_values_and_integrals_on_curved_cells():
    domain = Domain(BOX | {"map": ["x", "y * (1 + x^2)"]})
    vectors = Space(2, 3, components=2)
    w, values = vectors.field("w"), domain.interpolate(vectors, [y, 2])
    points, found = domain.nodal_values(vectors, values)
    assert found == pytest.approx(np.c_[points[:, 1], np.full(9 * 16, 2)])
    # The integrals of y and of 2 x below the curve y = 1 + x^2
    assert domain.integrate(w[0] + x * w[1], w=values) == pytest.approx(103 / 15 + 12, rel=1e-13)


def test_a_form_on_the_boundary_alone(domain):
    result = domain.apply(Form(boundary=v * u), u=domain.interpolate(SPACE, x))
    assert result.sum() == pytest.approx(6)


def test_the_jacobian_of_a_nonlinear_form(domain):
    state, step = domain.interpolate(SPACE, 2 + x * y), domain.interpolate(SPACE, sp.sin(x + 3 * y))
    ahead, behind = (domain.apply(REACTION, u=state + h * step, rate=3) for h in (1e-5, -1e-5))
    found = domain.jacobian(REACTION, u, u=state, rate=3) * step
    assert (found - (ahead - behind) / 2e-5).norm() < 1e-8 * found.norm()


def test_a_jacobian_keeps_the_quadrature_of_its_form(domain):
    finer, state = Space(2, 3), domain.interpolate(SPACE, x**2)
    form = Form(cell=v * (x**2 * u + finer.field("f")))
    found = domain.jacobian(form, u) * state - domain.apply(form, u=state, f=domain.interpolate(finer))
    assert found.norm() < 1e-13


def test_the_diagonal_of_a_mass_matrix_is_its_row_sums(domain):
    matrix, ones = domain.jacobian(Form(cell=(1 + x) * v * u), u), domain.interpolate(SPACE, 1)
    assert (matrix.getDiagonal() * ones).array == pytest.approx((matrix * ones).array)
    assert (matrix * ones).sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda d: d.apply(Form(cell=v**2 * u)), "not linear in the test function"),
        (lambda d: d.apply(Form(cell=dot(grad(v), u))), "a vector of 2 components and a scalar"),
        (lambda d: d.apply(v * u), "Expected a Form"),
        (lambda d: d.jacobian(v * u, u), "Expected a Form"),
        (lambda d: d.apply(REACTION, u=d.interpolate(SPACE)), "needs a value for rate"),
        (lambda d: d.apply(Form(cell=v * sp.Symbol("x"))), "COORDINATES"),
        (lambda d: d.apply(REACTION, u=d.interpolate(Space(2, 1)), rate=1), "u is no vector of its space"),
        (lambda d: d.apply(Form(cell=Space(3, 2).test())), "3D, but the mesh is 2D"),
        (lambda d: d.jacobian(REACTION, SPACE.field("w")), "does not depend on a field w"),
        (lambda d: d.interpolate(SPACE, [x, y]), "2 components, and the space 1"),
        (lambda d: d.interpolate(SPACE, rate), "holds rate"),
        (lambda d: show(v * u, "c"), "Expected a Form"),
    ],
)
def test_a_mistake_is_explained(domain, action, words):
    with pytest.raises(FormError, match=words):
        action(domain)


def test_a_bad_mesh_is_explained():
    with pytest.raises(InputError, match="mesh.refin.*refine"):
        Domain(BOX | {"refin": 1})
