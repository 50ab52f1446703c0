"""A face that is computed once, for both its cells, gives what a visit from each side gives."""

import numpy as np
import pytest
import sympy as sp
from operators.settings import Setting, setting

from rheodg.codegen import COORDINATES, Form, average, dot, grad, jump, normal, plus, positive_part
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.operators import normal_derivative
from rheodg.runtime.discretization.cube_topology import plan_handovers

MESHES = "curved-refined", "periodic-boxes"


def lopsided(space):
    """Neither conservative nor linear, and with every kind of derivative."""
    v, u, n = space.test(), space.field("u"), normal(space.dim)
    switch = sp.Piecewise((u[0], n[0] + jump(u[1]) > 0), (plus(u[1]) ** 2, True))
    face = v[0] * switch + dot(normal_derivative(v), plus(u)) * positive_part(dot(average(u), n))
    return Form(face=face + dot(grad(v) * n, grad(plus(u)).T * n) + dot(grad(v), grad(jump(u))) * n[1] ** 3)


def placed(space):
    """The two sides of a periodic face lie in different places."""
    return sum(COORDINATES) * lopsided(space)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("name", MESHES)
def test_the_references_meshes_have_faces_of_both_kinds(name, precision):
    tables = setting(name, precision).grid.topology.tables
    assert (tables["given_row"] >= 0).any()
    assert ((tables["taken_row"] < 0) & (tables["given_row"] < 0)).any()


@pytest.mark.parametrize("form", [lopsided, placed])
@pytest.mark.parametrize("name", MESHES)
def test_any_form_gives_the_same_from_one_side_as_from_both(name, form):
    s, apart = setting(name), Setting(name, "double")
    for table in ("given_row", "taken_row"):
        apart.grid.tables[table][:] = -1
    (expected,) = apart.apply(recipe(form, s.space), {"result": s.u}, u=s.u)
    s.compare(recipe(form, s.space), expected, u=s.u)
    roles = {argument.role for argument in s.grid.operators[-1].kernel.signature.arguments}
    assert ("handover" in roles) == (form is lopsided)


def test_rows_are_used_again_along_a_chain_in_either_direction():
    neighbour = np.arange(5)[:, None] + [-1, 1]
    neighbour[-1, 1] = -1
    given, taken = plan_handovers(neighbour, neighbour >= 0, np.arange(5))
    assert given.tolist() == [[-1, 0]] * 4 + [[-1, -1]] and taken.tolist() == [[-1, -1]] + [[0, -1]] * 4
    given, taken = plan_handovers(neighbour, neighbour >= 0, np.arange(5)[::-1])
    assert given[1:, 0].tolist() == taken[:-1, 1].tolist() == [0, 1, 0, 1][::-1]
