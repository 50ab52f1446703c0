"""Every form, through the compiler and the distributed mesh, against the plain reference."""

import numpy as np
import pytest
import reference
import sympy as sp
from operators.settings import MESHES, setting

from rheodg.codegen.forms import convection, courant, mass, momentum, penalty, splitting
from rheodg.codegen.forms.incompressibility import divergence, gradient
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.viscosity import viscosity
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.recipe import recipe
from rheodg.codegen.symbols import COORDINATES, TIME

CARREAU = {"law_nu_0": 2.0, "law_nu_inf": 0.1, "law_lambda": 0.3, "law_n": 0.4}


def carreau(rate, x):
    return 0.1 + 1.9 * (1 + (0.3 * rate) ** 2) ** -0.3


@pytest.fixture(params=MESHES)
def s(request):
    return setting(request.param)


def viscosities(s):
    return dict(zip(("nu", "nu_face"), s.method.viscosity(s.w, carreau)))


def transport(s):
    return {"transport": s.w, "face_speed": s.method.face_speed(s.w)}


def penalties(s):
    return dict(zip(("divergence_penalty", "continuity_penalty"), s.method.penalty_parameters(speeds(s))))


def speeds(s):
    return s.method.mean_speed(s.w)


def central_difference(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


def test_the_meshes_are_as_hard_as_they_are_meant_to_be():
    s = setting("curved")
    assert set(s.mesh.refined.coarse.orientation.ravel()) == set(range(8))
    assert s.mesh.refined.cells % s.grid.lanes
    assert np.ptp(s.method.cells.determinant, axis=1).min() > 0.05 * s.method.cells.determinant.mean()
    for name in ("curved", "periodic-boxes", "step"):
        assert len(np.unique(setting(name).method.faces.names)) == 7


def test_laplace(s):
    s.compare(recipe(laplace, s.pressures), s.method.laplace(s.p), u=s.p)


def test_viscous(s):
    nu = viscosities(s)
    expected = 70 * s.method.mass(s.u) + s.method.viscous(s.u, **nu)
    s.compare(recipe(viscous, s.space), expected, u=s.u, mass=70.0, **nu)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("skew", [False, True])
def test_momentum(s, skew, mirrored):
    nu = {name: values / 100 for name, values in viscosities(s).items()}
    expected = 7 * s.method.mass(s.u) + s.method.viscous(s.u, **nu)
    expected += s.method.convection(s.u, s.w, mirrored, skew)
    form = recipe(momentum.momentum, s.space, skew, mirrored)
    s.compare(form, expected, u=s.u, mass=7.0, **nu, **transport(s))


def test_face_speed(s):
    s.compare(recipe(convection.face_speed, s.space), {"face_speed": s.method.face_speed(s.w)}, u=s.w)


def test_explicit_convection(s):
    expected = s.method.convection(s.u, s.u, mirrored=True, count={2: 4, 3: 5}[s.space.degree])
    s.compare(recipe(convection.convection, s.space), expected, u=s.u)


def test_gradient(s):
    s.compare(recipe(gradient, s.space, kind="add"), -3 * s.method.gradient(s.p), p=s.p, scale=-3.0)


def test_divergence(s):
    s.compare(recipe(divergence, s.space), -3 * s.method.divergence(s.u), u=s.u, scale=-3.0)


def test_the_gradient_is_minus_the_transpose_of_the_divergence(s):
    common = {"homogeneous": True, "scale": 1.0}
    (force,) = s.apply(recipe(gradient, s.space, kind="add"), {"result": 0 * s.u}, p=s.p, **common)
    (source,) = s.apply(recipe(divergence, s.space), {"result": s.p}, u=s.u, **common)
    assert (force * s.u).sum() == pytest.approx(-(source * s.p).sum(), rel=1e-11)


def test_a_constant_pressure_exerts_no_force(s):
    form = recipe(gradient, s.space, kind="add")
    (force,) = s.apply(form, {"result": 0 * s.u}, homogeneous=True, p=1 + 0 * s.p, scale=1.0)
    is_open = np.isin(s.method.faces.names, ["traction", "outflow", "stabilized"]).any(axis=(1, 2))
    assert abs(force[:, ~is_open]).max() < 1e-12 * abs(force[:, is_open]).max()


def test_mass_matrices(s):
    s.compare(recipe(mass.mass, s.space), s.method.mass(s.u), u=s.u)
    s.compare(recipe(mass.inverse_mass, s.space), 3 * s.u, u=s.method.mass(s.u), scale=3.0)


def test_viscosity(s):
    s.compare(recipe(viscosity, s.space, formula("carreau")), viscosities(s), u=s.w, **CARREAU)


def test_viscosity_that_depends_on_place_and_time(s):
    def waves(module, x):  # with the meshes' periods
        return sum(module.sin(2 * module.pi * xi / length) for xi, length in zip(x, (1, 1.2, 1)))

    expected = s.method.viscosity(s.w, lambda _, x: np.exp(0.7 * waves(np, x)))
    form = recipe(viscosity, s.space, sp.exp(TIME * waves(sp, COORDINATES[: s.space.dim])))
    s.compare(form, dict(zip(("nu", "nu_face"), expected)), u=s.w, t=0.7)


def test_penalty_step(s):
    s.compare(recipe(penalty.mean_speed, s.space), speeds(s), u=s.w)
    s.compare(recipe(penalty.penalty_parameters, s.space), penalties(s), speed=speeds(s))
    expected = 7 * s.method.mass(s.u) + s.method.penalty(s.u, *penalties(s).values())
    s.compare(recipe(penalty.penalty_step, s.space), expected, u=s.u, mass=7.0, **penalties(s))


def test_vorticity(s):
    expected = reference.curl(s.method.cells(s.u)[1])
    s.compare(recipe(splitting.vorticity, s.space), {"vorticity": expected}, u=s.u)


def test_stress_correction(s):
    nu = s.noise(s.scalars)
    expected = {"acceleration": s.w + s.method.stress_correction(s.method.cells, s.u, nu)}
    s.compare(recipe(splitting.stress_correction, s.space), expected, u=s.u, nu_h=nu, acceleration=s.w)


@pytest.mark.parametrize("corrected", [False, True])
def test_pressure_flux(s, corrected):
    nu, omega = s.noise(s.scalars), s.noise(splitting.vorticity_space(s.space), 3)
    expected = s.method.pressure_flux(s.u, nu, omega, 70, corrected)
    form = recipe(splitting.pressure_flux, s.space, corrected, kind="add")
    s.compare(form, expected, u=s.u, nu_h=nu, vorticity=omega, mass=70.0)


def test_convective_pressure_flux(s):
    form = recipe(splitting.convective_pressure_flux, s.space, kind="add")
    s.compare(form, 3 * s.method.convective_pressure_flux(s.u), u=s.u, scale=3.0)


def test_crossing_rate(s):
    rate = reference.times(s.method.cells.inverse_jacobian, s.u)
    s.compare(recipe(courant.crossing_rate, s.space, s.grid.kind), reference.dot(rate, rate), u=s.u)


@pytest.mark.parametrize("skew", [False, True])
def test_convection_jacobian(s, skew):
    expected = central_difference(lambda h: s.method.convection(s.w, s.w + h * s.u, True, skew))
    form = recipe(momentum.convection_jacobian, s.space, skew, kind="add")
    s.compare(form, expected, tolerance=1e-7, u=s.u, state=s.w)


def test_viscosity_jacobian(s):
    method = s.method
    expected = central_difference(lambda h: method.viscous(s.w, *method.viscosity(s.w + h * s.u, carreau)))
    form = recipe(momentum.viscosity_jacobian, s.space, formula("carreau"), kind="add")
    s.compare(form, 0.6 * expected, tolerance=1e-7, u=s.u, state=s.w, blend=0.6, **CARREAU)
