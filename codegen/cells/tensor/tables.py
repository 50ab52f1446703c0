"""One-dimensional tables on [0, 1]. Everything in more dimensions is a product of these."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def nodes(kind: str, count: int) -> np.ndarray:
    if kind not in ("equispaced", "lobatto"):
        return gauss(count)[0]
    if kind == "equispaced":
        return np.linspace(0, 1, count)
    inner = legendre.Legendre.basis(count - 1).deriv().roots().real
    return (np.concatenate([[-1], (inner - inner[::-1]) / 2, [1]]) + 1) / 2


def gauss_weights(count: int, dim: int) -> np.ndarray:
    weights = np.ones(())
    for _ in range(dim):
        weights = np.multiply.outer(weights, gauss(count)[1])
    return weights


def values(basis: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[point, function] of the Lagrange polynomials on the nodes `basis`."""
    gaps = basis[:, None] - basis
    np.fill_diagonal(gaps, 1)
    factors = (np.asarray(points, float)[:, None, None] - basis) / gaps
    return np.where(np.eye(len(basis), dtype=bool), 1, factors).prod(axis=2)


def slopes(basis: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[point, function] of their derivatives."""
    gaps = basis[:, None] - basis
    np.fill_diagonal(gaps, 1)
    products = gaps.prod(axis=1)
    at_nodes = products[:, None] / products / gaps
    np.fill_diagonal(at_nodes, 0)
    np.fill_diagonal(at_nodes, -at_nodes.sum(axis=1))
    return values(basis, points) @ at_nodes


@cache
def collocation_slopes(count: int) -> np.ndarray:
    """[point, function]: at the Gauss points, the derivatives of their own Lagrange polynomials."""
    return slopes(gauss(count)[0], gauss(count)[0])


@cache
def traces(count: int) -> np.ndarray:
    """[value or outward derivative, side, function] of the Lagrange polynomials on Gauss points."""
    basis, ends = gauss(count)[0], np.array([0.0, 1.0])
    return np.array([values(basis, ends), slopes(basis, ends) * [[-1], [1]]])


@cache
def modes(count: int) -> np.ndarray:
    """[Gauss point, mode]: eigenfunctions of one cell's interior penalty Laplacian.

    A cell's block of the Laplacian on a box is diagonal in their products, and blocks of similar
    operators nearly so, which makes Jacobi's method in this basis nearly block Jacobi.
    """
    points, weights = gauss(count)
    slope, (value, outward) = slopes(points, points), traces(count)
    stiffness = slope.T @ (weights[:, None] * slope) + 2 * count**2 * value.T @ value
    stiffness -= (value.T @ outward + outward.T @ value) / 2
    # Even and odd functions do not couple; solving for them apart keeps each mode exactly one or the other.
    orthonormal = legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    halves = [orthonormal[:, parity::2] for parity in range(min(2, count))]
    found = np.hstack([half @ np.linalg.eigh(half.T @ stiffness @ half)[1] for half in halves])
    return found * np.sign(value[0] @ found)


def averages(fine: int, coarse: int) -> np.ndarray:
    """[coarse, fine]: means of the step function that has a step for each Gauss point. Keeps signs."""
    source, target = (np.concatenate([[0], np.cumsum(gauss(count)[1])]) for count in (fine, coarse))
    overlap = np.minimum(target[1:, None], source[1:]) - np.maximum(target[:-1, None], source[:-1])
    return np.maximum(overlap, 0) / gauss(coarse)[1][:, None]
