"""The polynomial map of a cell, given by its values at equispaced points."""

import numpy as np
from numpy.polynomial import legendre


def basis(degree: int, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The equispaced Lagrange polynomials on [0, 1], as [point, polynomial]."""
    coefficients = np.linalg.inv(legendre.legvander(np.linspace(-1, 1, degree + 1), degree))
    return legendre.legval(2 * points - 1, legendre.legder(coefficients, derivative, scl=2)).T


def contract(values: np.ndarray, tables: list[np.ndarray]) -> np.ndarray:
    """Applies one matrix to each of the axes that follow the first."""
    for axis, table in enumerate(tables, 1):
        values = np.moveaxis(np.tensordot(table, values, (1, axis)), 0, axis)
    return values


def interpolate(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The positions [cell, i, j(, k), coordinate] of a tensor grid of reference points."""
    return contract(nodes, [basis(nodes.shape[1] - 1, points)] * (nodes.ndim - 2))


def tangents(nodes: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """The derivative of the position along each reference axis, of cells or of faces."""
    degree, axes = nodes.shape[1] - 1, range(nodes.ndim - 2)
    tables = basis(degree, points), basis(degree, points, derivative=1)
    return [contract(nodes, [tables[axis == along] for axis in axes]) for along in axes]


def determinant(columns: list[np.ndarray]) -> np.ndarray:
    if len(columns) == 2:
        return columns[0][..., 0] * columns[1][..., 1] - columns[0][..., 1] * columns[1][..., 0]
    a, b, c = (np.moveaxis(column, -1, 0) for column in columns)
    return np.sum([a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3)], axis=0)
