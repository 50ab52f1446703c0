"""Taylor's vortices drifting through a periodic square, by BDF3 with linearized convection."""

import numpy as np

import rheodg

DECAY = "exp(-2*nu*t)"
DRIFTING = {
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
