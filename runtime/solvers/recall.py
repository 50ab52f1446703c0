"""A head start for each time step's solve, from the increments of the last two."""

import math

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.solvers.linear import LinearSolver

WORTHWHILE = 2  # iterations in the last solve; the head start costs about as much as one


def _nearest(aa: float, ab: float, bb: float, ar: float, br: float) -> np.ndarray:
    """The weights of two vectors whose sum comes nearest to r, from their products."""
    if (determinant := aa * bb - ab * ab) > 1e-12 * aa * bb:
        weights = [(bb * ar - ab * br) / determinant, (aa * br - ab * ar) / determinant]
    else:
        weights = [ar / aa, 0.0] if aa > bb else [0.0, br / (bb or 1)]
    return np.array(weights if math.isfinite(sum(weights)) else [0.0, 0.0])


class Recalling:
    """The tolerance stays relative to the residual that is given, not to the smaller one that is left."""

    def __init__(self, solver: LinearSolver, size: int) -> None:
        self._solver, self._solves, self._is_worthwhile = solver, 0, False
        self._increments, self._images = (aligned_zeros((2, size)) for _ in range(2))
        self._rows = list(self._increments), list(self._images)

    def solve(self, residual: np.ndarray, result: np.ndarray, rtol: float, atol: float) -> None:
        solver, images, before = self._solver, self._images, self._solver.iterations
        norm = solver.grid.norm(residual) if self._is_worthwhile else 0.0
        if atol < norm < np.inf:
            first, second = self._rows[1]
            for increment, image in zip(*self._rows):
                solver.apply(increment, image)
            pairs = (first, first), (first, second), (second, second), (first, residual), (second, residual)
            weights = _nearest(*solver.grid.total(np.array([a @ b for a, b in pairs])).tolist())
            residual -= np.matmul(weights, images, out=result)
            solver.solve(residual, result, 0, max(atol, rtol * norm))
            result += np.matmul(weights, self._increments, out=images[0])
        else:
            solver.solve(residual, result, rtol, atol)
        self._is_worthwhile = solver.iterations - before >= WORTHWHILE
        self._increments[self._solves % len(images)] = result
        self._solves += 1
