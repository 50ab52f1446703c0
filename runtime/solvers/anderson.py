"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np

from rheodg.runtime.discretization.grid import Grid

DEPTH = 5


class Anderson:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []  # results, and how far they moved

    def __call__(self, argument: np.ndarray, result: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The next argument."""
        moved = result - argument
        earlier, self._pairs = self._pairs, [*self._pairs[1 - DEPTH :], (result.copy(), moved)]
        if not earlier:
            return result
        results, moves = (np.array(each) for each in zip(*earlier))
        changes = weights * (moved - moves)
        products = self.grid.total(changes @ np.vstack([changes, weights * moved]).T)
        shares = np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-12)[0]
        return result - shares @ (result - results)
