"""Error messages that name the file, the key, the cause and the mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from rheodg.runtime.errors import InputError

MAX_REPORTED = 5


class BadKey(InputError):
    """An error in one key. `key` is dotted, and relative to the table that raises it."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


@contextmanager
def at(key: str) -> Iterator[None]:
    """Blames `key` for the input errors raised inside."""
    try:
        yield
    except InputError as error:
        raise BadKey(key, str(error)) from None


@contextmanager
def within(source: str) -> Iterator[None]:
    """Turns the errors raised inside into one InputError, with a line for each, that names `source`."""
    try:
        yield
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in _lines(error))) from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _lines(error: ValidationError) -> Iterator[str]:
    for problem in error.errors()[:MAX_REPORTED]:
        path = [str(part) for part in problem["loc"]]
        cause = problem.get("ctx", {}).get("error", problem["msg"])
        if isinstance(cause, BadKey):
            path, cause = [*path, cause.key], cause.cause
        elif problem["type"] == "missing":
            cause = "is missing; add it"
        yield f"{'.'.join(path)}: {cause}" if path else str(cause)


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest of the choices, or else all of them."""
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:100].lower(), folded, n=1)
    if nearest:
        return f"did you mean {folded[nearest[0]]!r}?"
    return f"choose from {', '.join(folded.values())}" if folded else "there are none to choose from"
