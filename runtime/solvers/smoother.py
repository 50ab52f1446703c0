"""Chebyshev's iteration on a Jacobi method."""

from collections.abc import Callable

import numpy as np

from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import Jacobi

POWER_ITERATIONS = 12
SAFETY = 1.15


def spectral_radius(grid: Grid, step: Callable[[float], np.ndarray], count: int) -> float:
    """By the power method. `step(factor)` multiplies a vector by the matrix and the factor, and returns it.

    The maximum norm notices at once a mode that lives in a few cells.
    """
    factor, growth = 1.0, []
    for _ in range(count):
        size = grid.largest(np.array([(values := step(factor)).max(), -values.min()]))
        if not 0 < size < np.inf:
            return 1.0
        growth.append(size)
        factor = 1 / size
    return float(np.prod(growth[-3:]) ** (1 / 3))


class Chebyshev:
    def __init__(self, grid: Grid, size: int, apply: Callable[[Array, Array], None]) -> None:
        self.grid, self._apply, self._size = grid, apply, size
        self.solution, self.spare, self.applied = (grid.backend.zeros(size, grid.dtype) for _ in range(3))
        self._steps: list[tuple[float, float]] = []

    def use(self, jacobi: Jacobi) -> None:
        self.jacobi = jacobi
        with self.grid.backend.on_host(self.spare) as values:
            values[:] = 0  # a failed solve leaves NaN

    def largest_eigenvalue(self, anew: bool) -> float:
        """A bound on those of D^-1 A. It changes little, so it is measured ever less often."""
        jacobi = self.jacobi
        jacobi.uses += 1
        if anew or jacobi.uses.bit_count() == 1:
            jacobi.largest_eigenvalue = self._measure()
        return jacobi.largest_eigenvalue

    def _measure(self) -> float:
        backend = self.grid.backend
        backend.write(self.solution, np.random.default_rng(0).random(self._size, np.float32) - 0.5)

        def step(factor: float) -> np.ndarray:
            self._apply(self.solution, self.applied)
            self.jacobi(self.applied, self.solution, factor)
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
                self.jacobi(rhs, self.solution, damping)
                continue
            self._apply(self.solution, self.applied)
            self.jacobi.update(
                self.jacobi.count,
                rhs=rhs,
                applied=self.applied,
                current=self.solution,
                result=self.spare,
                damping=damping,
                keep=0.0 if from_zero and number == 1 else -momentum,
                carry=1 + momentum,
                **self.jacobi.factors,
            )
            self.swap()

    def swap(self) -> None:
        self.solution, self.spare = self.spare, self.solution
