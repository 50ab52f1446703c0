"""Chebyshev's iteration on a Jacobi method."""

from collections.abc import Callable

import numpy as np

from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid

POWER_ITERATIONS = 12
SAFETY = 1.15


def spectral_radius(grid: Grid, step: Callable[[float], np.ndarray], count: int) -> float:
    """By the power method. `step(factor)` multiplies a vector by the matrix and the factor, and returns it.

    The maximum norm notices at once a mode that lives in a few cells.
    """
    factor, growth = 1.0, []
    for _ in range(count):
        size = grid.largest(np.abs(step(factor)))
        if not 0 < size < np.inf:
            return 1.0
        growth.append(size)
        factor = 1 / size
    return float(np.prod(growth[-3:]) ** (1 / 3))


class Chebyshev:
    """With `modes_of`, the diagonal is that in the space's modal basis, which makes it a block method."""

    def __init__(self, grid: Grid, size: int, apply: Callable[[Array, Array], None], modes_of: Space | None):
        self.grid, self._apply, self._size = grid, apply, size
        self._count = grid.batches if modes_of else size // grid.lanes
        path, *arguments = ("levels.modal_update", modes_of) if modes_of else ("levels.point_update",)
        self._first, self._next = (grid.program(path, *arguments, first) for first in (True, False))
        self.inverse_diagonal, self.solution, self.spare, self.applied = (
            grid.backend.zeros(size, grid.dtype) for _ in range(4)
        )
        self._steps: list[tuple[float, float]] = []

    def set_diagonal(self, diagonal: Array, is_free: np.ndarray | bool = True) -> float:
        """Returns a bound on the eigenvalues of D^-1 A."""
        backend, values = self.grid.backend, np.abs(self.grid.backend.read(diagonal))
        inverse = np.divide(1, values, out=np.zeros_like(values), where=(values > 0) & is_free)
        backend.write(self.inverse_diagonal, inverse)
        backend.write(self.spare, np.zeros_like(values))  # whatever a failed solve left
        start = np.random.default_rng(0).random(self._size, values.dtype) - 0.5
        backend.write(self.solution, start)

        def step(factor: float) -> np.ndarray:
            self._apply(self.solution, self.applied)
            self._start(self.applied, factor)
            return backend.read(self.solution)

        return SAFETY * spectral_radius(self.grid, step, POWER_ITERATIONS)

    def aim(self, low: float, high: float, degree: int) -> None:
        """Damps the eigenvalues in this interval."""
        centre, radius = (high + low) / 2, (high - low) / 2
        rho, self._steps = radius / centre, [(0.0, 1 / centre)]
        for _ in range(degree - 1):
            rho, earlier = 1 / (2 * centre / radius - rho), rho
            self._steps.append((rho * earlier, 2 * rho / radius))

    def smooth(self, rhs: Array, from_zero: bool) -> None:
        """Improves `solution`, which may then be another array."""
        for number, (momentum, damping) in enumerate(self._steps):
            if from_zero and number == 0:
                self._start(rhs, damping)
                continue
            self._apply(self.solution, self.applied)
            self._next(
                self._count,
                rhs=rhs,
                applied=self.applied,
                inverse_diagonal=self.inverse_diagonal,
                current=self.solution,
                result=self.spare,
                damping=damping,
                keep=0.0 if from_zero and number == 1 else -momentum,
                carry=1 + momentum,
            )
            self.swap()

    def swap(self) -> None:
        self.solution, self.spare = self.spare, self.solution

    def _start(self, rhs: Array, damping: float) -> None:
        self._first(
            self._count,
            rhs=rhs,
            inverse_diagonal=self.inverse_diagonal,
            result=self.solution,
            damping=damping,
        )
