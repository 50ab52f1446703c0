"""Splitting with linearized convection, beyond the explicit limit."""

import numpy as np
import pytest
from nonlinear.flows import channel
from simplex_meshes import written

import rheodg

DECAY = "exp(-2*nu*t)"
DRIFTING = {  # Taylor's vortices, through a periodic square
    "constants": {"nu": 1e-3},
    "mesh": {
        "box": {"lower": [0, 0], "upper": ["2*pi", "2*pi"], "cells": [12, 12]},
        "periodic": [["xmin", "xmax"], ["ymin", "ymax"]],
    },
    "fluid": {"law": "newtonian", "nu": "nu"},
    "exact": {
        "velocity": [f"1 + sin(x - t)*cos(y)*{DECAY}/4", f"-cos(x - t)*sin(y)*{DECAY}/4"],
        "pressure": f"(cos(2*(x - t)) + cos(2*y))*{DECAY}^2/64",
    },
    "time": {"end": 10, "step": 0.2, "order": 3},
    "solver": {"rtol": 1e-4},
}


def test_splitting_is_stable_beyond_the_explicit_limit_and_of_third_order():
    coarse, fine = (rheodg.run(rheodg.Case.from_dict(DRIFTING, {"time.step": step})) for step in (0.2, 0.1))
    assert coarse.history["courant"].min() > 2
    errors = [result.summary["errors"]["velocity"] for result in (coarse, fine)]
    assert errors[0] < 0.01 and np.log2(errors[0] / errors[1]) > 2.7


@pytest.mark.parametrize("cells", ["quadrilaterals", "triangles"])
def test_a_divergence_that_crosses_many_cells_in_a_step_dies_out(cells, tmp_path):
    """The wave is a gradient, so the uniform flow is all that may remain."""
    mesh = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [2, 2]}}
    mesh = {"file": written(tmp_path, 2, 2)} if cells == "triangles" else mesh
    tables = {
        "mesh": mesh | {"refine": 3, "periodic": [["xmin", "xmax"]]},
        "fluid": {"law": "newtonian", "nu": 1e-4},
        "flow": {"initial_velocity": ["1 + 1e-3*sin(2*pi*x)", 0]},
        "boundary": {"default": {"type": "symmetry"}},
        "method": {"degree": 2},
        "time": {"end": 3, "step": 0.3},
    }
    history = rheodg.run(rheodg.Case.from_dict(tables)).history
    assert history["courant"].min() > 10
    assert history["divergence"][-1] < 1e-6  # from 4e-3


@pytest.mark.parametrize("scheme", ["splitting", "coupled"])
def test_the_walls_of_a_stirred_channel_carry_its_body_force(scheme):
    """The penalty step lets the fluid slip along them, which must not count as a load."""
    stirred = {
        "flow.body_force": ["1 + 4*y*sin(pi*x)", "6*cos(pi*x)*(1 + y)"],
        "mesh.box.cells": [3, 4],
        "method": {"scheme": scheme, "degree": 2, "viscosity": "newton", "convection": "none"},
        "time": {"step": 0.5, "end": 40},
        "output.forces": ["default"],
    }
    fluid = {"law": "carreau", "nu_0": 0.5, "nu_inf": 0.1, "lambda": 1, "n": 0.5}
    summary = rheodg.run(channel(fluid, stirred)).summary
    assert summary["forces"]["default"][0] == pytest.approx(4, rel=1e-4)
