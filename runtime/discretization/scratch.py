"""Work vectors, lent for a while. Each has one user and one name at a time, and all share the memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rheodg.runtime.discretization.backend import Array, aligned_zeros


class Scratch:
    def __init__(self) -> None:
        self._make: Callable[[int], Array] = aligned_zeros
        self._free: dict[Callable[[int], Array], list[Array]] = {aligned_zeros: []}  # by what made them
        self._copies: dict[int, tuple[Array, Array]] | None = None  # during a solve on a device

    @contextmanager
    def __call__(self, size: int) -> Iterator[Array]:
        """It holds whatever its last user left."""
        free = self._free[self._make]
        fitting = [(len(vector), i) for i, vector in enumerate(free) if len(vector) >= size]
        vector = free.pop(min(fitting)[1]) if fitting else self._make(size)
        try:
            yield vector if len(vector) == size else vector[:size]
        finally:
            free.append(vector)

    @contextmanager
    def on_device(self, make: Callable[[int], Array]) -> Iterator[None]:
        """For one solve, in which it lends the vectors that `make` makes."""
        outside, self._make, self._copies = (self._make, self._copies), make, {}
        self._free.setdefault(make, [])
        try:
            yield
        finally:
            self._make, self._copies = outside

    def unchanging(self, vector: Array) -> Array:
        """A host's vector that no solve changes. A solve on a device copies it there once."""
        if self._copies is None or vector is None:
            return vector
        if id(vector) not in self._copies:
            copy = self._make(len(vector))
            copy[:], self._copies[id(vector)] = vector, (vector, copy)
        return self._copies[id(vector)][1]
