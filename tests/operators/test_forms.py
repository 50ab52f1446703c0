"""Every form, through the compiler and the distributed mesh, against the plain reference."""

import numpy as np
import pytest
import reference
import sympy as sp
from operators.settings import MESHES, setting

from rheodg.codegen.forms import (
    backflow,
    convection,
    courant,
    loads,
    mass,
    momentum,
    monitors,
    newton,
    penalty,
    splitting,
    steep,
)
from rheodg.codegen.forms.incompressibility import divergence, gradient
from rheodg.codegen.forms.laplace import laplace, schur_laplace
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.viscosity import bounded_face_viscosity, fluidity, viscosity
from rheodg.codegen.forms.viscous import viscous
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import COORDINATES, TIME
from rheodg.runtime.schemes.slopes import SteepSlopes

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


def test_the_schur_laplacian_is_positive_and_resists_a_jump_as_the_schur_complement_does():
    s = setting("step")
    form, units = recipe(schur_laplace, s.pressures, s.grid.kind), np.eye(s.p.size).reshape(-1, *s.p.shape)
    matrix = np.array([s.apply(form, {"result": p}, homogeneous=True, u=p)[0].ravel() for p in units])
    assert matrix == pytest.approx(matrix.T, abs=1e-10) and np.linalg.eigvalsh(matrix)[0] > -1e-10
    inverse_mass = 1 / s.method.mass(np.ones_like(s.u))
    inner = np.flatnonzero(s.method.faces.is_interior.all(axis=(1, 2)))
    assert len(inner)
    for cell in inner:
        p = np.zeros_like(s.p)
        p[:, cell] = 1
        energy = (inverse_mass * s.homogeneous.gradient(p) ** 2).sum()
        # The liftings from the cell's opposite faces overlap, by 1 / (k + 1) of their energy.
        assert energy == pytest.approx(p.ravel() @ matrix @ p.ravel(), rel=1 / (s.space.degree + 1))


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


@pytest.mark.parametrize(("skew", "share"), [(False, 1), (True, 0.5)])
def test_convection_for_the_pressure_equation(s, skew, share):
    count, k = {2: 4, 3: 5}[s.space.degree], s.space.degree
    cells, faces = s.method.rule(count)
    (inside, gradient), u = cells(s.u), faces(s.u)[0]
    u_plus = s.method.u_plus(faces, u)
    expansion = cells.test(k, inside * reference.trace(gradient))
    expansion -= faces.test(k, (u + u_plus) * reference.dot(u - u_plus, faces.n) / 4)
    expected = s.method.convection(s.u, s.u, mirrored=True, count=count) - share * expansion
    s.compare(recipe(convection.convection_for_pressure, s.space, skew), expected, u=s.u)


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


def test_the_bound_on_the_viscosity_of_faces(s):
    nu, faces = np.exp(s.noise(s.scalars)), s.method.faces
    s.compare(recipe(fluidity, s.space), {"fluidity": 1 / nu}, nu=nu)
    value, gradient = faces(1 / nu)
    tau = (s.space.degree + 1) ** 2 * s.method.tau_e
    inside = abs(value) + 4 * abs(reference.times(gradient, faces.n)) / tau
    bound = 6 / np.maximum(inside, faces.across(inside))
    nu_face = np.full(bound.shape, np.median(bound))
    expected = {"nu_face": np.minimum(nu_face, bound)}
    s.compare(recipe(bounded_face_viscosity, s.space), expected, fluidity=1 / nu, nu_face=nu_face)


def test_penalty_step(s):
    s.compare(recipe(penalty.mean_speed, s.space), speeds(s), u=s.w)
    s.compare(recipe(penalty.penalty_parameters, s.space), penalties(s), speed=speeds(s))
    expected = 7 * s.method.mass(s.u) + s.method.penalty(s.u, *penalties(s).values())
    s.compare(recipe(penalty.penalty_step, s.space), expected, u=s.u, mass=7.0, **penalties(s))


def test_viscous_vorticity(s):
    nu = s.noise(s.scalars)
    expected = nu * reference.curl(s.method.cells(s.u)[1])
    s.compare(recipe(splitting.viscous_vorticity, s.space), {"vorticity": expected}, u=s.u, nu_h=nu)


def test_stress_correction(s):
    nu = np.exp(s.noise(s.scalars))
    stiffness = (s.method.cells(nu)[1] ** 2).sum(axis=1) / nu
    mass = 2 * np.median(stiffness)
    correction = np.minimum(1, mass / 2 / stiffness) * s.method.stress_correction(s.method.cells, s.u, nu)
    form, expected = recipe(splitting.stress_correction, s.space), {"acceleration": s.w + correction}
    s.compare(form, expected, u=s.u, nu_h=nu, mass=mass, acceleration=s.w)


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
    form = recipe(newton.convection_jacobian, s.space, skew, kind="add")
    s.compare(form, expected, tolerance=1e-7, u=s.u, state=s.w)


def test_viscosity_jacobian(s):
    method = s.method
    expected = central_difference(lambda h: method.viscous(s.w, *method.viscosity(s.w + h * s.u, carreau)))
    nu, nu_face = viscosities(s).values()
    shapes = {"": 0 * nu, "_face": 0 * np.vstack([nu_face] * 2)}
    stored = {name + region: zeros for name in ("slope", "trust") for region, zeros in shapes.items()}
    form = recipe(newton.viscosity_slopes, s.space, formula("carreau"))
    slopes = dict(zip(stored, s.apply(form, stored, u=s.w, step=0 * s.w, **CARREAU)))
    form = recipe(newton.viscosity_jacobian, s.space, kind="add")
    s.compare(form, expected, tolerance=1e-7, u=s.u, state=s.w, caution=0.0, nu_face=nu_face, **slopes)


def test_steep_momentum(s):
    """The law takes the mean strain on a face, less the penalty times the jump; there is no symmetry term."""
    method, cells, faces, grip = s.method, s.method.cells, s.method.faces, 2.5
    (u, gradient), strain = faces(s.w), reference.twice_strain
    jump = grip * (s.space.degree + 1) ** 2 * method.tau_e * (u - method.u_plus(faces, u))
    mean = np.where(faces.is_interior, (gradient + faces.across(gradient)) / 2, gradient)
    nu, nu_face = (
        carreau(np.sqrt((strain(g) ** 2).sum(axis=(0, 1)) / 2), None)[None]
        for g in (cells(s.w)[1], mean - reference.outer(jump, faces.n))
    )
    expected = cells.test(method.k, None, nu * strain(cells(s.w)[1]))
    expected -= faces.test(method.k, method.viscous_flux(s.w, nu_face, grip))

    data, result = s.boundaries.data("velocity", "traction") | {"grip": grip}, s.grid.vector(s.space)
    slopes = SteepSlopes(s.grid, s.space, formula("carreau"), data)
    slopes.evaluate(u=s.scatter(s.w), **CARREAU)
    form = recipe(steep.steep_momentum, s.space, False, False, False)
    s.grid.operator(form, data | slopes.stored)(u=s.scatter(s.w), result=result, mass=0.0)
    s.assert_close(s.gather(result, expected), expected)


def test_backflow_stabilization(s):
    faces, degree = s.method.faces, s.pressures.degree
    u, last, is_stabilized = faces(s.u)[0], faces(s.w)[0], faces.names == "stabilized"
    drag = is_stabilized * np.minimum(reference.dot(u, faces.n), 0) * u
    s.compare(recipe(backflow.backflow_force, s.space, kind="add"), faces.test(s.space.degree, drag), u=s.u)

    tau = (degree + 1) ** 2 * s.method.tau_e
    share = 1 / (1 + (reference.dot(last, faces.n) * tau / (20 * backflow.LONG_STEP)) ** 4)
    pressure = -(np.minimum(reference.dot(last + share * (u - last), faces.n), 0) ** 2) * is_stabilized
    expected = faces.test(degree, 2 * tau * pressure, -reference.outer(pressure, faces.n))
    s.compare(recipe(backflow.backflow_pressure, s.space, kind="add"), expected, u=s.u, last=s.w, mass=20.0)


def test_convection_of_the_pressure(s):
    cells, faces, degree = s.method.cells, s.method.faces, s.pressures.degree
    p, inflow = faces(s.p)[0], np.maximum(-s.method.face_speed(s.w), 0)
    expected = cells.test(degree, reference.times(cells(s.p)[1], s.w))
    expected += faces.test(degree, inflow * (p - faces.is_interior * faces.across(p)))
    s.compare(recipe(momentum.pressure_convection, s.space, kind="add"), expected, u=s.p, **transport(s))


def test_energy_and_divergence(s):
    u, gradient = s.method.cells(s.u)
    expected = s.method.cells.integral(np.vstack([reference.dot(u, u) / 2, reference.trace(gradient) ** 2]))
    s.compare(recipe(monitors.energy_and_divergence, s.space), expected, u=s.u)


def test_error_norms(s):
    cells = s.method.rule(s.space.degree + 3)[0]
    u, p = np.sin(cells.x), np.exp(cells.x[:1])
    u_error, p_error = cells(s.u)[0] - u, cells(s.p)[0] + 0.3 - p
    integrands = np.vstack([reference.dot(v, v) for v in (u_error, p_error, u, p)] + [p_error])
    inputs = {"u": s.u, "p": s.p, "exact_velocity": u, "exact_pressure": p, "shift": 0.3}
    s.compare(recipe(monitors.error_norms, s.space), cells.integral(integrands), **inputs)


def test_flux_and_force_on_the_boundary(s):
    method, faces = s.method, s.method.faces
    inside = faces(s.p)[0]
    p = (inside + method.p_plus(faces, inside)) / 2
    reported = np.where(np.isin(faces.names, ["outflow", "stabilized"]), p, inside)
    expected = np.vstack([method.face_speed(s.u, True), reported])
    s.compare_on_boundary(recipe(monitors.speed_and_pressure, s.space), expected, u=s.u, p=s.p)
    load = p * faces.n - method.viscous_flux(s.w, viscosities(s)["nu_face"])
    form = recipe(loads.boundary_load, s.space, formula("carreau"), False)
    s.compare_on_boundary(form, load, u=s.w, p=s.p, **CARREAU)
