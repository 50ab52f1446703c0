"""The developed profile of an inlet beside walls that slip."""

import numpy as np
import pytest
from boundaries import ducts
from boundaries.cases import OUTFLOW, WALL, boundaries_of, box, case, inlet, on_inlet
from boundaries.ducts import MELT, NAVIER, PASTE, RADIUS, SLIP, by_stress, duct, fed
from pytest import approx
from scipy.optimize import brentq


@pytest.mark.parametrize("wall", [NAVIER, by_stress(0.5), by_stress(4)])
def test_a_melt_in_a_slit(wall):
    middle, mean = ducts.melt_speeds()
    (_, y), (speeds, _), _ = on_inlet(boundaries_of(duct(MELT, wall, fed(mean))), "xmin")
    assert speeds == approx(middle - (middle - SLIP) * (y / RADIUS) ** 3, rel=1e-5)


def test_a_plug_enters_as_one():
    _, (speeds, _), _ = on_inlet(boundaries_of(duct(PASTE, by_stress(2), fed(SLIP))), "xmin")
    assert speeds == approx(SLIP, rel=1e-4)


def test_a_square_duct_with_two_walls_that_slip():
    """Between the two that do not, the flow is a series in the modes across the two that do."""
    slipping = WALL | {"slip_length": 0.4}
    boundary = {"xmin": inlet(1), "xmax": OUTFLOW, "ymin": slipping, "ymax": slipping, "default": WALL}
    square = case(boundary, {"method.degree": 5}, mesh={"box": box([0, -1, -1], [1, 1, 1], [1, 4, 4])})
    (_, y, z), (speeds, _, _), _ = on_inlet(boundaries_of(square), "xmin")
    roots = [
        brentq(lambda k: 0.4 * k * np.sin(k) - np.cos(k), n * np.pi, (n + 0.5) * np.pi) for n in range(60)
    ]
    k = np.array(roots)[:, None]
    shares = 2 * np.sin(k) / (k**2 * (k + np.sin(k) * np.cos(k)))
    series = (shares * np.cos(k * y) * (1 - np.cosh(k * z) / np.cosh(k))).sum(axis=0)
    flux = (shares * 4 * np.sin(k) / k * (1 - np.tanh(k) / k)).sum()
    assert speeds == approx(series / flux, abs=1e-4)
