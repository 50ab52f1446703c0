"""What multigrid is made of, in single precision: operators, their diagonals, and the continuous levels."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from operators.settings import setting
from operators.test_forms import penalties, transport, viscosities

from rheodg.codegen.cells.tensor.tables import modes
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.forms.momentum import momentum
from rheodg.codegen.forms.penalty import penalty_step
from rheodg.codegen.forms.preconditioning import fluidity_mass, momentum_block, upwinded_momentum
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.recipe import Routine, recipe
from rheodg.runtime.discretization.continuous import Continuous
from rheodg.runtime.solvers.levels import continuous_recipe


@pytest.fixture(params=["curved", "periodic-boxes"])
def s(request):
    return setting(request.param, "float")


def laplacian(s):
    return recipe(laplace, s.pressures), s.homogeneous.laplace, {}


def transported_momentum(s):
    method, nu = s.homogeneous, {name: values / 100 for name, values in viscosities(s).items()}
    return (
        recipe(momentum, s.space, False, False),
        lambda u: 7 * method.mass(u) + method.viscous(u, **nu) + method.convection(u, s.w, mirrored=False),
        {"mass": 7.0, **nu, **transport(s)},
    )


def penalized_mass(s):
    method, taus = s.homogeneous, penalties(s)
    return (
        recipe(penalty_step, s.space),
        lambda u: 7 * method.mass(u) + method.penalty(u, *taus.values()),
        {"mass": 7.0, **taus},
    )


@pytest.mark.parametrize("operator", [laplacian, transported_momentum, penalized_mass])
def test_an_operator_and_its_diagonal_in_the_smoothers_basis(s, operator):
    form, plain, coefficients = operator(s)
    space = form.arguments[0]
    u = s.noise(space)
    s.compare(form, plain(u), homogeneous=True, u=u, **coefficients)
    expected = s.method.diagonal(plain, u.shape, modes(space.degree + 1))
    s.compare(replace(form, kind="modal_diagonal"), expected, homogeneous=True, **coefficients)


def test_the_viscous_operator_of_a_continuous_level_and_its_diagonal(s):
    cells, degree, nu = s.method.cells, s.space.degree, viscosities(s)["nu"]

    def plain(field):
        u, gradient = cells(field, reference.lobatto)
        return cells.test(degree, 7 * u, nu * reference.twice_strain(gradient), reference.lobatto)

    form = continuous_recipe(recipe(viscous, s.space), degree)
    s.compare(form, plain(s.u), u=s.u, nu=nu, mass=7.0)
    expected = s.method.diagonal(plain, s.u.shape, np.eye(degree + 1))
    s.compare(replace(form, kind="diagonal"), expected, nu=nu, mass=7.0)


def test_the_cell_block_is_the_mean_of_the_components_own(s):
    _, plain, coefficients = transported_momentum(s)
    u, axes = s.noise(s.scalars), np.eye(s.space.dim)[..., None, None]
    expected = np.mean([reference.dot(e, s.method.within_cells(plain, e * u)) for e in axes], axis=0)
    s.compare(recipe(momentum_block, s.space, False), expected, homogeneous=True, u=u, **coefficients)


def test_streamline_diffusion_of_a_continuous_level(s):
    cells, degree, nu = s.method.cells, s.space.degree, viscosities(s)["nu"] / 10
    crossing = degree * np.linalg.norm(reference.times(cells.inverse_jacobian, s.w), axis=0)
    time = np.maximum(0, 1 / (2 * crossing) - nu / reference.dot(s.w, s.w))
    assert 0.05 < (time > 0).mean() < 0.95
    u, gradient = cells(s.u, reference.lobatto)
    carried = reference.times(gradient, s.w)
    flux = nu * reference.twice_strain(gradient) + time * reference.outer(carried, s.w)
    form = continuous_recipe(recipe(upwinded_momentum, s.space, False, s.grid.kind), degree)
    expected = cells.test(degree, 7 * u + carried, flux, reference.lobatto)
    s.compare(form, expected, u=s.u, nu=nu, mass=7.0, transport=s.w)


@pytest.mark.parametrize("name", ["curved", "periodic-boxes"])
def test_the_diagonal_of_the_schur_complements_mass_matrix(name):
    s = setting(name)
    cells, degree, nu = s.method.cells, s.pressures.degree, viscosities(s)["nu"]
    expected = s.method.diagonal(
        lambda p: cells.test(degree, cells(p)[0] / (2 * nu)), s.p.shape, np.eye(degree + 1)
    )
    stored = s.scatter(nu)
    stored[stored == 0] = 2  # empty slots hold the law's value at rest
    s.compare(recipe(fluidity_mass, s.space, False, kind="diagonal"), expected, nu=stored)


@pytest.mark.parametrize("name", ["curved", "curved-refined", "periodic-boxes", "own-neighbours"])
def test_transfers_embed_continuous_functions_and_restrict_by_the_transpose(name):
    s = setting(name, "float")
    grid, faces, space = s.grid, s.method.faces, replace(s.space, nodes="lobatto")
    is_wall = s.boundaries.is_kind["dirichlet"]
    level = Continuous(grid, space, np.repeat(is_wall[:, None], space.dim, axis=1))
    values = np.random.default_rng(grid.comm.rank).normal(size=level.is_fixed.shape) * ~level.is_fixed
    level.nodes.add_shared(values)
    nodal, restricted, again = level.vector(), level.vector(), level.vector()
    nodal[: level.unknowns] = values.ravel()
    in_cells, fine = grid.vector(space), grid.vector(s.space)

    level.spread(nodal, in_cells)
    level.pick(in_cells, again)
    grid.program(Routine.PROLONG, space, s.space, True)(grid.batches, source=in_cells, result=fine)
    field = s.gather(fine, s.u)
    s.assert_close(field, s.method.cells(s.gather(in_cells, s.u), reference.lobatto)[0])
    traces = faces(field)[0]
    s.assert_close(faces.across(traces), traces)
    vanishes = abs(traces).max(axis=(0, 3)) < 1e-5
    assert vanishes[np.isin(faces.names[..., 0], ["velocity", "wall"])].all()
    assert vanishes.mean() < 0.5
    assert grid.largest(abs(again - nodal)) == 0

    grid.program(Routine.RESTRICT, space, s.space)(grid.batches, source=s.scatter(s.u), result=in_cells)
    level.assemble(in_cells, restricted)
    is_owned = level.nodes.global_numbers()[1]
    product = (restricted[: level.unknowns].reshape(values.shape) * values)[is_owned].sum()
    assert abs(grid.comm.allreduce(product) - (field * s.u).sum()) < 1e-5 * np.linalg.norm(field * s.u)
