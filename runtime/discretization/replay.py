"""Runs a fixed sequence of kernels again without the Python around them, which outweighs a small kernel."""

from collections.abc import Callable
from typing import Generic, TypeVar

from rheodg.runtime.discretization.backend import Backend, Tape

Result = TypeVar("Result")


class Replayed(Generic[Result]):
    """A function that always makes the same launches on the same arrays, and returns the same.

    Its other work goes through `Backend.each_time`. A parameter that changes is an array without axes.
    """

    def __init__(self, backend: Backend, function: Callable[[], Result]) -> None:
        self._backend, self._function = backend, function
        self._is_warm = False
        self._recording: tuple[Tape, Result] | None = None

    def __call__(self) -> Result:
        if self._recording:
            tape, result = self._recording
            for step, arguments in tape:
                step(*arguments)
            return result
        backend, may_record = self._backend, self._is_warm and self._backend.target == "c"
        # The first call may still set things up.
        backend.tape, self._is_warm = [] if may_record else None, True
        try:
            result = self._function()
            self._recording = None if backend.tape is None else (backend.tape, result)
        finally:
            backend.tape = None
        return result
