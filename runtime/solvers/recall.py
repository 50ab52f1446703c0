"""A head start for each time step's solve, from the increments of the last ones."""

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.solvers.linear import LinearSolver

REMEMBERED = 2
WORTHWHILE = 2  # iterations in the last solve; the head start costs about as much as one


class Recalling:
    """The tolerance stays relative to the residual that is given, not to the smaller one that is left."""

    def __init__(self, solver: LinearSolver, size: int) -> None:
        self._solver, self._solves, self._is_worthwhile = solver, 0, False
        self._increments, self._images = (aligned_zeros((REMEMBERED, size)) for _ in range(2))

    def solve(self, residual: np.ndarray, result: np.ndarray, rtol: float, atol: float) -> None:
        solver, images, before = self._solver, self._images, self._solver.iterations
        norm = solver.grid.norm(residual) if self._is_worthwhile else 0.0
        if atol < norm < np.inf:
            for increment, image in zip(self._increments, images):
                solver.apply(increment, image)
            products = np.array([[image @ other for other in (*images, residual)] for image in images])
            products = np.nan_to_num(solver.grid.comm.allreduce(products))
            weights = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-12)[0]
            residual -= np.matmul(weights, images, out=result)
            solver.solve(residual, result, 0, max(atol, rtol * norm))
            result += np.matmul(weights, self._increments, out=images[0])
        else:
            solver.solve(residual, result, rtol, atol)
        self._is_worthwhile = solver.iterations - before >= WORTHWHILE
        self._increments[self._solves % len(images)] = result
        self._solves += 1
