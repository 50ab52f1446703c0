"""Requests to stop a run: SIGTERM and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

ECHO = 1.0  # seconds; `timeout` and batch systems signal a process, and then its whole group


class StopRequest:
    """The first signal calls `ask`. A Ctrl-C that follows it calls `insist`."""

    def __init__(self, insist: Callable[[], object], ask: Callable[[], object] = lambda: None) -> None:
        self._ask, self._insist = ask, insist
        self._made_at: float | None = None

    def __bool__(self) -> bool:
        return self._made_at is not None

    @contextmanager
    def listening(self, numbers: Iterable[int] = (signal.SIGINT, signal.SIGTERM)) -> Iterator[None]:
        may_catch = threading.current_thread() is threading.main_thread()
        earlier = {number: signal.signal(number, self._note) for number in numbers if may_catch}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        if self._made_at is None:
            self._made_at = time.monotonic()
            self._ask()
        elif number == signal.SIGINT and time.monotonic() >= self._made_at + ECHO:
            self._insist()
