"""A frame's fields at other points."""

import numpy as np
import pytest
from output.doubles import grid_points, simplex_points

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.output.transfer import Transfer

KINDS = {"cubes": (Cube, grid_points), "simplices": (Simplex, simplex_points)}


def slanted(x):
    """A thousand times as long as high, so that the nearest centre is seldom that of the right cell."""
    return np.concatenate([1000 * x[:, :1], x[:, 1:] + 300 * x[:, :1]], axis=1)


def bent(x):
    """Nearly into a ring, whose ends lie near each other. The cells hold this cubic exactly."""
    s, across = 2.1 * x[:, :1] - 1.05, 0.05 * x[:, 1:2]
    return np.concatenate(
        [s * (s**2 - 1.2) + across * 2 * s, s**2 + across * (1.2 - 3 * s**2), x[:, 2:]], axis=1
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("counts", [(12, 7), (12, 3, 2)])
@pytest.mark.parametrize("move", [slanted, bent])
def test_each_point_is_found_in_its_own_cell(kind, counts, move):
    """The fields are the position before the move, and that of the box around the cell, which jumps."""
    cell, points = KINDS[kind]
    flat, dim = points(counts, 3), len(counts)
    corners = flat.min(axis=tuple(range(2, flat.ndim)), keepdims=True) + 0 * flat
    transfer = Transfer(cell(dim), move(flat), np.hstack([flat, corners]))
    wanted = np.random.default_rng(0).uniform(0, 1, (40, dim, 25))
    values, is_outside = transfer(move(wanted))
    sizes = np.reshape(counts, (dim, 1))
    assert not is_outside.any()
    assert values == pytest.approx(np.hstack([wanted, np.floor(wanted * sizes) / sizes]), abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_outside_takes_the_nearest_value(kind):
    cell, points = KINDS[kind]
    flat = points((5, 4), 2)
    wanted = np.random.default_rng(0).uniform(-0.5, 1.5, (30, 2, 10))
    values, is_outside = Transfer(cell(2), flat, flat)(wanted)
    assert np.array_equal(is_outside, (wanted != wanted.clip(0, 1)).any(axis=1).ravel())
    errors = np.linalg.norm(values - wanted.clip(0, 1), axis=1)
    assert errors.max() < 1e-12
