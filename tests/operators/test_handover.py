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


def test_rows_are_borrowed_as_well_as_shuffled():
    grid = setting("periodic-boxes").grid
    tables = grid.topology.tables
    in_order = (tables["neighbour_lane"] == np.arange(grid.lanes)).all(axis=2)
    assert set(in_order[(tables["taken_row"] >= 0) & (tables["boundary_row"] < 0)]) == {False, True}


def test_a_row_may_be_given_again_across_the_axis_on_which_it_was_taken():
    s, eager = setting("periodic-boxes"), Setting("periodic-boxes", "double")
    given, taken, across = (eager.grid.tables[name] for name in ("given_row", "taken_row", "neighbour"))
    is_interior, rows = eager.grid.topology.tables["boundary_row"] < 0, 0
    for batch, face in np.argwhere(given >= 0):  # each chain of batches along an axis keeps one row
        continues = face % 2 and taken[batch, face - 1] >= 0 and is_interior[batch, face - 1]
        given[batch, face] = taken[batch, face - 1] if continues else eager.grid.topology.handover_rows + rows
        taken[across[batch, face], face ^ 1], rows = given[batch, face], rows + 1
    eager.grid.topology.handover_rows += rows
    assert ((given[:, 1::2] == taken[:, ::2]) & (given[:, 1::2] >= 0)).any()
    (expected,) = eager.apply(recipe(lopsided, s.space), {"result": s.u}, u=s.u)
    s.compare(recipe(lopsided, s.space), expected, u=s.u)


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
    assert given[:-1, 1].tolist() == taken[1:, 0].tolist() == [0, 1, 0, 1]
    assert given[:, 0].max() == given[-1, 1] == taken[:, 1].max() == taken[0, 0] == -1
    given, taken = plan_handovers(neighbour, neighbour >= 0, np.arange(5)[::-1])
    assert given[1:, 0].tolist() == taken[:-1, 1].tolist() == [0, 1, 0, 1][::-1]
