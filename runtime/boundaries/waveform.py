"""A flow rate that is given by samples. scipy.interpolate would add a tenth to the time of a small run."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

ROUNDING = 1e-6  # of the period, or of the largest value: what a file's digits may leave open


@dataclass(frozen=True)
class Curve:
    """A polynomial from each time to the next."""

    x: np.ndarray
    coefficients: np.ndarray  # [power, piece], of the time since the piece's start

    def __call__(self, times: ArrayLike, derivative: int = 0) -> np.ndarray:
        piece = np.searchsorted(self.x[1:-1], times, "right")
        coefficients = np.polynomial.polynomial.polyder(self.coefficients[:, piece], derivative)
        return np.polynomial.polynomial.polyval(times - self.x[piece], coefficients, tensor=False)

    @property
    def mean(self) -> float:
        powers = np.arange(1, len(self.coefficients) + 1)[:, None]
        return float((self.coefficients * np.diff(self.x) ** powers / powers).sum() / np.ptp(self.x))


@dataclass(frozen=True)
class Waveform:
    """Samples of one period, or of the whole run, at rising times."""

    times: np.ndarray
    values: np.ndarray
    is_smooth: bool = False  # cubics join the samples, in place of lines

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.values)

    def curve(self, period: float | None) -> Curve:
        """Over the samples' times or, if a period is longer, on to the first sample's return."""
        times, values = self.times, self.values
        if period and times[-1] - times[0] < period * (1 - ROUNDING * self.is_smooth):
            times, values = np.append(times, times[0] + period), np.append(values, values[0])
        spans = np.diff(times)
        chords = np.diff(values) / spans
        if not self.is_smooth:
            return Curve(times, np.array([values[:-1], chords]))
        slopes = _slopes(times, values, bool(period))
        start, end = slopes[:-1] - chords, slopes[1:] - chords
        return Curve(
            times, np.array([values[:-1], slopes[:-1], -(2 * start + end) / spans, (start + end) / spans**2])
        )

    def mean(self, period: float | None) -> float:
        return self.curve(period).mean


def spline_slopes(times: np.ndarray, values: np.ndarray, is_closed: bool) -> np.ndarray:
    """Of the cubic spline: periodic if it is closed, or else with one cubic on the two spans at each end."""
    count, spans = len(times), np.diff(times)
    if count <= 3 and not is_closed:
        return np.gradient(values, times, edge_order=2 if count == 3 else 1)
    chords, piece = np.diff(values) / spans, np.arange(count - 1)
    start, end = (scipy.sparse.eye_array(count - 1, count, k=k, format="csr") for k in (0, 1))
    first, second = (piece, np.roll(piece, -1)) if is_closed else (piece[:-1], piece[1:])
    # The second derivative has no jump from the first piece to the second.
    before, after = (scipy.sparse.diags_array(1 / spans[side]) for side in (first, second))
    rows = [before @ (start + 2 * end)[first] + after @ (2 * start + end)[second]]
    sides = [3 * (chords / spans)[first] + 3 * (chords / spans)[second]]
    if is_closed:
        rows, sides = [*rows, end[[-1]] - start[[0]]], [*sides, np.zeros(1)]
    else:  # nor has the third, at the ends
        third, known = (scipy.sparse.diags_array(spans**-2.0) @ (start + end)).tocsr(), 2 * chords / spans**2
        rows.append(third[[0, -1]] - third[[1, -2]])
        sides.append(known[[0, -1]] - known[[1, -2]])
    return scipy.sparse.linalg.spsolve(scipy.sparse.vstack(rows, "csc"), np.concatenate(sides))


def _slopes(times: np.ndarray, values: np.ndarray, repeats: bool) -> np.ndarray:
    """A spline's, cut back where the curve would leave the range of two neighbouring samples."""
    is_closed = repeats and abs(values[-1] - values[0]) <= ROUNDING * np.abs(values).max()
    slopes = spline_slopes(times, np.append(values[:-1], values[0]) if is_closed else values, is_closed)
    chords = np.pad(np.diff(values) / np.diff(times), 1, "wrap" if is_closed else "edge")
    # A cubic is monotone if the slopes at its ends lie between 0 and three times its chord's.
    lowest, highest = np.minimum(3 * chords, 0), np.maximum(3 * chords, 0)
    return slopes.clip(np.maximum(lowest[:-1], lowest[1:]), np.minimum(highest[:-1], highest[1:]))
