"""Long runs of numbers, read without a loop over them in Python."""

import re
import warnings

import numpy as np
from scipy import sparse

from rheodg.runtime.errors import InputError

SPACE, OTHER = 16, 17
_DIGITS = np.full(256, OTHER, np.uint8)
_DIGITS[list(b" \t\r\n\f\v")] = SPACE
_DIGITS[list(b"0123456789abcdef")] = _DIGITS[list(b"0123456789ABCDEF")] = range(16)
_PIECE = 2**20  # bytes, so that the work stays in the cache


def decimals(text: bytes, kind: type) -> np.ndarray:
    """The numbers between white space, as `int` or `float`."""
    if not text or text.isspace():  # numpy would find a number in it
        return np.zeros(0, kind)
    if kind is float and (b"D" in text or b"d" in text):  # Fortran's exponents
        text = text.translate(bytes.maketrans(b"Dd", b"ee"))
    with warnings.catch_warnings(action="error"):  # older versions of numpy only warn
        try:
            return np.fromstring(text, kind, sep=" ")
        except (ValueError, DeprecationWarning):
            number = rb"[-+]?\d+" if kind is int else rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
            raise _no_number(text, number) from None


def hexadecimals(text: bytes) -> np.ndarray:
    parts, start = [np.zeros(0, np.int64)], 0
    while start < len(text):
        gap = re.compile(rb"\s").search(text, start + _PIECE)
        end = gap.start() if gap else len(text)
        digits = _DIGITS[np.frombuffer(text, np.uint8, end - start, start)]
        first, last = np.flatnonzero(np.diff(digits < SPACE, prepend=False, append=False)).reshape(-1, 2).T
        longest = (last - first).max(initial=0)
        if digits.max() == OTHER or longest > 15:
            raise _no_number(text[start:end], rb"[0-9a-fA-F]{1,15}")
        values = np.zeros(len(first), np.int64)
        for back in range(longest, 0, -1):
            values = values << 4 | digits.take(last - back, mode="clip") * (last - back >= first)
        parts.append(values)
        start = end
    return np.concatenate(parts)


def _no_number(text: bytes, number: bytes) -> InputError:
    found = re.search(rb"(?<!\S)(?!(?:%s)(?!\S))\S{1,30}" % number, text)
    word = found[0].decode(errors="replace") if found else "something else"
    return InputError(f"it has {word!r} where a number belongs. Save or copy the whole mesh again.")


def row_starts(lengths: np.ndarray) -> np.ndarray:
    """Where the rows of a list begin, from the length that a row would have if it began at each entry."""
    count = len(lengths)
    if count == 0:
        return np.zeros(0, np.int64)
    step = int(lengths[0])
    if step > 0 and count % step == 0 and (lengths[::step] == step).all():
        return np.arange(0, count, step)
    # Each entry points to where the next row would begin. The true starts are those reached from the first.
    following = np.arange(count) + lengths.clip(0, count + 1)
    pointers = np.minimum(np.arange(count + 3), count)
    graph = sparse.csr_array((np.ones(count), following.clip(0, count + 1), pointers), (count + 2,) * 2)
    starts = sparse.csgraph.breadth_first_order(graph, 0, return_predecessors=False)
    if starts[-1] != count:
        raise InputError(
            "a list of faces or cells is cut short or damaged. Save or copy the whole mesh again."
        )
    return starts[:-1].astype(np.int64)


def runs(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The indices of runs of these sizes from these starts, one run after the other."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
