"""Users' fields at given points."""

import numpy as np
import sympy as sp

from rheodg.codegen.language.symbols import COORDINATES, TIME
from rheodg.runtime.discretization.formulas import Formulas


def test_a_condition_may_join_place_and_time():
    x, _, z = COORDINATES
    conditions = (x > 1) & (TIME > 2), (x > 1) | (TIME > 2), (x > 1) & (z < 1)
    formulas = Formulas([sp.Piecewise((1, condition), (0, True)) for condition in conditions])
    points = np.array([[0.0, 0], [2, 0]])
    assert formulas(points, 0).tolist() == [[0, 0, 0], [0, 1, 1]]
    assert formulas(points, 3).tolist() == [[0, 1, 0], [1, 1, 1]]
