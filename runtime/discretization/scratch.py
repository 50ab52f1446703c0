"""Work vectors, lent for a while. Each has one user and one name at a time, and all share the memory."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros


class Scratch:
    def __init__(self) -> None:
        self._free: list[np.ndarray] = []

    @contextmanager
    def __call__(self, size: int) -> Iterator[np.ndarray]:
        """It holds whatever its last user left."""
        fitting = [(len(vector), i) for i, vector in enumerate(self._free) if len(vector) >= size]
        vector = self._free.pop(min(fitting)[1]) if fitting else aligned_zeros(size)
        try:
            yield vector if len(vector) == size else vector[:size]
        finally:
            self._free.append(vector)
