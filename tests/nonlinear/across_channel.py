"""The interior penalty method for the developed flow of `flows.channel`, in one dimension and in numpy."""

import numpy as np
from numpy.polynomial import legendre

CELLS, DEGREE, HEIGHT, LENGTH = 8, 3, 0.25, 1.0  # the last two of a cell


def values(points):
    return legendre.legvander(points, DEGREE)


def slopes(points):
    return legendre.legval(points, legendre.legder(np.eye(DEGREE + 1))).T * 2 / HEIGHT


def discrete_speeds(viscosity, heights):
    """By Picard's iteration. Face f lies between the cells f - 1 and f."""
    points, weights = legendre.leggauss(DEGREE + 1)
    weights = np.tile(weights * HEIGHT / 2, CELLS)
    slope, force = np.kron(np.eye(CELLS), slopes(points)), weights @ np.kron(np.eye(CELLS), values(points))
    sides = (np.eye(CELLS + 1, CELLS, -1), np.array([1.0])), (np.eye(CELLS + 1, CELLS), np.array([-1.0]))
    below, above = (np.kron(cells, slopes(end)) for cells, end in sides)
    below[0], above[-1] = above[0], below[-1]
    jump, mean_slope = (
        np.subtract(*(np.kron(cells, values(end)) for cells, end in sides)),
        (below + above) / 2,
    )
    penalty = np.full(CELLS + 1, (DEGREE + 1) ** 2 * (1 / HEIGHT + 1 / LENGTH))
    penalty[[0, 1, -2, -1]] += (DEGREE + 1) ** 2 / (2 * HEIGHT)  # a wall counts as a whole face
    penalty[[0, -1]] *= 2  # and mirrors the speed

    u = np.zeros(len(force))
    for _ in range(2000):
        inside, lower, upper = (viscosity(abs(table @ u) + 1e-50) for table in (slope, below, above))
        on_faces = 2 * lower * upper / (lower + upper)
        consistency = jump.T * on_faces @ mean_slope
        matrix = slope.T * (weights * inside) @ slope + jump.T * (on_faces * penalty) @ jump
        change = np.linalg.solve(matrix - consistency - consistency.T, force) - u
        u += change / 2
        if abs(change).max() < 1e-9:
            cell, place = np.divmod((np.array(heights) + 1) / HEIGHT, 1)
            return (values(2 * place - 1) * u.reshape(CELLS, -1)[cell.astype(int)]).sum(axis=1)
    raise AssertionError("Picard's iteration did not converge")
