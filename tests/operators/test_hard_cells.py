"""Slivers, and cells that a yield surface crosses."""

import numpy as np
import pytest
from nonlinear.flows import BINGHAM, channel
from ranks import succeed

import rheodg
from rheodg.codegen.cells.tensor import tables


def disk(cells, degree):
    """A bent square, whose four corner cells are pinched and nearly flat."""
    box = {"lower": [-0.999, -0.999], "upper": [0.999, 0.999], "cells": [cells, cells]}
    case = {
        "mesh": {"box": box, "map": ["x*sqrt(1 - y^2/2)", "y*sqrt(1 - x^2/2)"]},
        "fluid": {"law": "newtonian", "nu": 1},
        "boundary": {"default": {"type": "wall"}},
        "method": {"degree": degree, "scheme": "splitting", "convection": "none"},
        "time": {"end": 1, "step": 1},
    }
    (_,) = simulation = rheodg.Simulation(rheodg.Case.from_dict(case))
    return simulation._flow.schemes[0]


def least_eigenvalue(scheme):
    """Of the viscous step's matrix."""
    grid, columns = scheme.grid, []
    unknowns = np.flatnonzero(grid.to_batches(np.ones((grid.mesh.slots, *grid.shape(scheme.space)))))
    for unknown in unknowns:
        unit, image = grid.vector(scheme.space), grid.vector(scheme.space)
        unit[unknown] = 1
        scheme.momentum.apply(unit, image)
        columns.append(image[unknowns])
    return np.linalg.eigvalsh(columns).min()


@pytest.mark.parametrize("degree", [2, 3])
def test_the_viscous_step_is_definite_on_slivers(degree):
    assert least_eigenvalue(disk(2, degree)) > 0


def test_the_viscous_step_is_definite_while_a_yield_surface_crosses_faces():
    changes = {"mesh.box.cells": [1, 8], "method.convection": "none", "time.step": 0.02, "time.end": 0.8}
    simulation = rheodg.Simulation(
        channel(BINGHAM, changes | {"method.scheme": "splitting", "method.viscosity": "linearized"})
    )
    assert min(least_eigenvalue(simulation._flow.schemes[0]) for _ in simulation) > 0


def check_the_viscous_pressure_flux():
    scheme = disk(6, 3)
    grid, nu = scheme.grid, scheme.momentum.coefficients["nu"]
    noise = np.random.default_rng(grid.comm.rank).normal(size=(grid.mesh.slots, *grid.shape(scheme.space)))

    def source(u):
        result, vorticity = grid.vector(scheme.pressure.space), scheme._vorticity(grid.to_batches(u), nu)
        scheme._flux(u=grid.to_batches(u), nu_h=nu, vorticity=vorticity, mass=0.0, result=result)
        return result

    # No net flux of a curl leaves a closed curve.
    assert abs(grid.comm.allreduce(source(noise).sum())) < 1e-12 * grid.norm(source(noise))
    # A rotation has a uniform vorticity, and what happens in the slivers does not count.
    x, y = grid.geometry.positions(slice(grid.mesh.slots), [tables.gauss(4)[0]] * 2).swapaxes(0, 1)
    is_corner = (abs(grid.mesh.refined.centres(grid.mesh.cells)) > 0.8).all(axis=1)
    rotation = np.stack([-y, x], axis=1) + is_corner[:, None, None, None] * noise
    assert grid.norm(source(rotation)) < 1e-10


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_viscous_pressure_flux_has_no_net_source_and_leaves_slivers_out(ranks):
    succeed(ranks, "-c", "from operators import test_hard_cells as t; t.check_the_viscous_pressure_flux()")
