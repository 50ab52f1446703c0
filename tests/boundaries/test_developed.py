"""The developed profile is the fluid's own. Errors are shares of the largest speed."""

import logging
from pathlib import Path

import numpy as np
import pytest
from boundaries.cases import OUTFLOW, SYMMETRY, WALL, boundaries_of, box, case, inlet, on_inlet
from numpy.polynomial.legendre import leggauss
from pytest import approx
from scipy.optimize import brentq, minimize
from simplex_meshes import written

PIPE = Path(__file__).resolve().parents[2] / "examples" / "pipe.msh"  # of radius 0.5, along z
BLOOD = {"law": "carreau-yasuda", "nu_0": 52.8e-6, "nu_inf": 3.25e-6, "lambda": 1.9, "n": 0.22, "a": 1.25}


def power_law(n):
    return {"law": "power-law", "nu_ref": 1, "n": n, "min_shear_rate": 1e-6}


def bingham(yield_stress, regularization=1e6):
    return {"law": "bingham", "nu": 1, "yield_stress": yield_stress, "regularization": regularization}


def slit(fluid, condition, cells=16, half_height=1):
    mesh = {"box": box([0, -half_height], [half_height, half_height], [1, cells])}
    boundary = {"xmin": condition, "xmax": OUTFLOW, "default": WALL}
    return boundaries_of(case(boundary, {"method.degree": 3}, mesh=mesh, fluid=fluid))


def power_law_speed(n, r, dim=1):
    """For a mean of 1, at the share r of the way to the wall of a slit (dim 1) or a pipe (dim 2)."""
    power = 1 + 1 / n
    return (1 + dim / power) * (1 - abs(r) ** power)


def bingham_speed(number, r, dim=1):
    """The same, by the Bingham number: yield stress x half-width / (nu x mean speed)."""

    def mean(plug):  # Buckingham's, in units of the wall's stress
        return (1 - 4 * plug / 3 + plug**4 / 3) / 4 if dim == 2 else (1 - 1.5 * plug + plug**3 / 2) / 3

    plug = brentq(lambda plug: number * mean(plug) - plug, 0, 1)
    return ((1 - plug) ** 2 - np.maximum(abs(r) - plug, 0) ** 2) / (2 * mean(plug))


def error(found, exact):
    return abs(found - exact).max() / abs(exact).max()


@pytest.mark.parametrize("n", [0.1, 0.3, 2])
def test_a_power_law_in_a_slit(n):
    (_, y), velocity, flux = on_inlet(slit(power_law(n), inlet(2)), "xmin")
    assert flux == approx(2, rel=1e-14)
    assert error(velocity[0], power_law_speed(n, y)) < 1e-3


@pytest.mark.parametrize(("number", "regularization"), [(2, 1e6), (200, 1e4), (200, 1e12)])
def test_a_bingham_fluid_in_a_slit(number, regularization):
    (_, y), velocity, _ = on_inlet(slit(bingham(number, regularization), inlet(2), cells=64), "xmin")
    assert error(velocity[0], bingham_speed(number, y)) < 1e-3


@pytest.mark.parametrize("metre", [1e-3, 1, 1e6])
def test_the_units_do_not_matter(metre):
    """A paste with a Bingham number of 10, at 5 cm/s between plates 2 mm apart."""
    fluid = bingham(500 / metre) | {"nu": metre**2 / 1200, "density": 1200 / metre**3}
    boundaries = slit(fluid, inlet(1e-4 * metre**2), cells=32, half_height=1e-3 * metre)
    (_, y), velocity, _ = on_inlet(boundaries, "xmin")
    assert error(velocity[0], 0.05 * metre * bingham_speed(10, y / (1e-3 * metre))) < 1e-3


@pytest.mark.parametrize(
    ("fluid", "exact"),
    [
        (power_law(0.3), lambda r: power_law_speed(0.3, r, 2)),
        (bingham(20), lambda r: bingham_speed(10, r, 2)),
    ],
    ids=["power law", "Buckingham"],
)
def test_a_round_pipe(fluid, exact):
    boundary = {"Inlet": inlet("pi/4"), "Outlet": OUTFLOW, "Wall": WALL}
    chosen = case(boundary, {"method.degree": 6}, mesh={"file": PIPE}, fluid=fluid)
    (x, y, _), velocity, _ = on_inlet(boundaries_of(chosen), "Inlet")
    assert error(velocity[2], exact(2 * np.hypot(x, y))) < 5e-3


def ritz_duct(n, y, z):
    """A power law's unit flux through 0 < y, z < 1, mirrored at 0: by Ritz's method, with polynomials."""
    points, weights = leggauss(40)
    points, weights, even = (points + 1) / 2, weights / 2, np.arange(2, 18, 2)

    def basis(s, derivative=0):
        legendre = np.polynomial.Legendre.basis
        return np.array([(legendre(k) - legendre(k - 2)).deriv(derivative)(s) / k for k in even])

    values, slopes, areas = basis(points), basis(points, 1), np.outer(weights, weights)
    fluxes = np.outer(values @ weights, values @ weights)

    def energy(flat):
        c = flat.reshape(fluxes.shape)
        along_y, along_z = slopes.T @ c @ values, values.T @ c @ slopes
        nu = areas * np.hypot(along_y, along_z) ** (n - 1)
        slope = slopes @ (nu * along_y) @ values.T + values @ (nu * along_z) @ slopes.T - fluxes
        return (nu * (along_y**2 + along_z**2)).sum() / (n + 1) - (c * fluxes).sum(), slope.ravel()

    c = minimize(energy, fluxes.ravel(), jac=True, tol=1e-8).x.reshape(fluxes.shape)
    return np.einsum("ij,ip,jp->p", c, basis(y), basis(z)) / (c * fluxes).sum()


def check_square_duct(**mesh):
    """A quarter of it, with a rate that changes."""
    boundary = {"xmin": inlet("3*t"), "xmax": OUTFLOW, "ymin": SYMMETRY, "zmin": SYMMETRY, "default": WALL}
    boundaries = boundaries_of(case(boundary, {"method.degree": 4}, mesh=mesh, fluid=power_law(0.4)))
    (_, y, z), velocity, flux = on_inlet(boundaries, "xmin", 1)
    assert flux == approx(3, rel=1e-14)
    assert error(velocity[0], 3 * ritz_duct(0.4, y, z)) < 5e-3


def test_a_square_duct_of_triangles(tmp_path):
    check_square_duct(file=written(tmp_path, 3, 3), refine=1)


def test_a_square_duct_of_quadrilaterals():
    check_square_duct(box=box([0, 0, 0], [1, 1, 1], [1, 6, 6]))


def test_the_pieces_of_an_inlet_share_one_pressure_gradient():
    """So a power law's speeds go with the width to the power 1 + 1/n."""
    boundary = {"feed": inlet(1, where="x < 1e-9 and abs(y - 2.5) > 0.5"), "xmax": OUTFLOW, "default": WALL}
    chosen = case(boundary, mesh={"box": box([0, 0], [1, 4], [1, 64])}, fluid=power_law(0.5))
    (_, y), velocity, _ = on_inlet(boundaries_of(chosen), "feed")
    exact = np.where(y < 2, 8 * power_law_speed(0.5, y - 1), power_law_speed(0.5, 2 * y - 7)) / 17
    assert error(velocity[0], exact) < 1e-3


def test_the_shape_follows_the_flow_rate_whatever_was_asked_before():
    def fed():
        return slit(bingham(5), inlet("40*(0.5 - t)^3"), cells=128)

    times, forward, backward = [0, 0.1, 0.3, 0.5, 0.77, 1], fed(), fed()
    earlier = {time: backward.velocity_at(time) for time in reversed(times)}
    for time in times:
        rate, ((_, y), velocity, flux) = 40 * (0.5 - time) ** 3, on_inlet(forward, "xmin", time)
        exact = rate / 2 * bingham_speed(10 / abs(rate), y) if rate else 0 * y
        assert flux == approx(rate, rel=1e-14, abs=0)
        assert velocity[0] == approx(exact, abs=1e-3 * abs(rate) / 2)
        assert np.array_equal(forward.velocity_at(time), earlier[time])


def test_a_law_may_vary_in_space_and_in_time():
    """With nu = 1 / (1 + t y^2), the slope is -G y (1 + t y^2)."""
    boundaries = slit({"law": "expression", "nu": "1/(1 + t*y^2)"}, inlet(2))
    for t in (0, 0.7):
        (_, y), velocity, _ = on_inlet(boundaries, "xmin", t)
        assert error(velocity[0], ((1 - y**2) / 2 + t * (1 - y**4) / 4) / (1 / 3 + t / 5)) < 1e-4


def test_the_newtonian_profile_is_the_parabola_whatever_the_law():
    boundaries = slit(BLOOD, inlet(2, profile="newtonian"))
    (_, y), velocity, _ = on_inlet(boundaries, "xmin")
    assert velocity[0] == approx(1.5 * (1 - y**2), rel=1e-10)
    for fluid in ({"law": "newtonian", "nu": 0.3}, {"law": "expression", "nu": "1 + t"}):
        assert np.array_equal(slit(fluid, inlet(2)).velocity_at(0.5), boundaries.velocity_at(0.5))


def test_a_law_without_a_developed_flow_gets_its_flux_and_a_warning(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("rheodg"), "propagate", True)
    boundaries = slit({"law": "expression", "nu": "sqrt(1 - shear_rate)"}, inlet("2 + t"))
    assert on_inlet(boundaries, "xmin", 1)[2] == approx(3, rel=1e-14)
    assert caplog.text.count("boundary.xmin: no developed profile was found") == 1
