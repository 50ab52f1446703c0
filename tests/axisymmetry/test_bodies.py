"""Flows in bodies of revolution, against exact solutions and a published drag."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import rheodg
from rheodg.codegen.forms.exact import Exact
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE
from rheodg.runtime.discretization.inverse_mass import inverse_mass_of

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "axisymmetry.py"))


@pytest.fixture(scope="module")
def triangles(tmp_path_factory):
    return STUDY["write_section"](tmp_path_factory.mktemp("section") / "square.msh", 0.5, has_sphere=False)


def test_the_drag_on_a_sphere_in_a_tube(tmp_path):
    mesh = STUDY["write_section"](tmp_path / "sphere.msh", 0.35, has_sphere=True)
    assert STUDY["wall_factor"](mesh)[0] == pytest.approx(5.9474, rel=5e-4)


def test_a_swirling_flow_has_full_order_up_to_the_axis():
    tables = STUDY["manufactured"]({"box": STUDY["SQUARE"], "map": STUDY["BEND"]})
    coarse, fine = (STUDY["errors"](tables, refine) for refine in (1, 2))
    assert (np.log2(coarse / fine) > [3.8, 2.8, 3.8]).all()


def test_the_splitting_scheme_holds_a_swirling_flow_on_triangles(triangles):
    tables = STUDY["manufactured"]({"file": triangles})
    tables |= {"method": {"degree": 2, "scheme": "splitting"}, "time": {"end": 0.02, "step": 1e-3}}
    coarse, fine = (STUDY["errors"](tables, refine) for refine in (1, 2))
    assert (np.log2(coarse / fine) > [2.7, 1.8, 2.5]).all()


def test_the_inverse_mass_is_exact_on_triangles_at_the_axis(triangles):
    tables = STUDY["manufactured"]({"file": triangles})
    flow = rheodg.Simulation(rheodg.Case.from_dict(tables))._flow
    grid, space = flow.grid, flow.velocity.space
    u, points = np.random.default_rng(0).random((grid.mesh.slots, *grid.shape(space))), grid.cell.rule(7)[0]
    weighted = grid.cell.evaluate(u, 3, points) * grid.geometry.volume_elements(slice(len(u)), 7)[:, None]
    integrals, result = grid.to_batches(weighted @ grid.cell.bernstein(3, points)), grid.vector(space)
    inverse_mass_of(grid, space)(u=integrals, result=result, scale=2.0)
    np.testing.assert_allclose(result, 2 * grid.to_batches(u), atol=1e-10)


def test_an_exact_solution_needs_the_force_of_the_same_flow_in_3d():
    x, y, z = COORDINATES
    law, r = Law((1 + SHEAR_RATE**2) ** sp.Rational(-1, 4), {}), sp.sqrt(y**2 + z**2)
    along, outward, around, p = x * y**2, -(y**3) / 4, sp.sin(x) * y**3, x * y**2
    u, v, w = (part.subs(y, r) for part in (along, outward, around))
    in_3d = Exact((u, (v * y - w * z) / r, (v * z + w * y) / r), p.subs(y, r))
    forces = (
        [float(part.subs({x: 0.3, y: 0.7, z: 0})) for part in exact.body_force(law, True, True)]
        for exact in (Exact((along, outward, around), p, axisymmetric=True), in_3d)
    )
    np.testing.assert_allclose(*forces, rtol=1e-12)
