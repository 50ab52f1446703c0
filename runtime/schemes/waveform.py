"""A flow rate between its samples."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from rheodg.runtime.schemes.problem import Waveform

ROUNDING = 1e-6  # of the period, or of the largest value: what a file's digits may leave open


def curve(waveform: Waveform, period: float | None) -> PPoly:
    """Over the samples' times or, if a period is longer, on to the first sample's return."""
    times, values = waveform.times, waveform.values
    if period and times[-1] - times[0] < period * (1 - ROUNDING * waveform.is_smooth):
        times, values = np.append(times, times[0] + period), np.append(values, values[0])
    if waveform.is_smooth:
        return CubicHermiteSpline(times, values, _slopes(times, values, bool(period)))
    return PPoly(np.array([np.diff(values) / np.diff(times), values[:-1]]), times)


def mean(waveform: Waveform, period: float | None) -> float:
    rate = curve(waveform, period)
    start, end = rate.x[[0, -1]]
    return float(rate.integrate(start, end) / (end - start))


def _slopes(times: np.ndarray, values: np.ndarray, repeats: bool) -> np.ndarray:
    """A spline's, cut back where the curve would leave the range of two neighbouring samples."""
    is_closed = repeats and abs(values[-1] - values[0]) <= ROUNDING * np.abs(values).max()
    if is_closed:
        slopes = CubicSpline(times, np.append(values[:-1], values[0]), bc_type="periodic")(times, 1)
    else:
        slopes = CubicSpline(times, values)(times, 1)
    chords = np.pad(np.diff(values) / np.diff(times), 1, "wrap" if is_closed else "edge")
    # A cubic is monotone if the slopes at its ends lie between 0 and three times its chord's.
    lowest, highest = np.minimum(3 * chords, 0), np.maximum(3 * chords, 0)
    return slopes.clip(np.maximum(lowest[:-1], lowest[1:]), np.minimum(highest[:-1], highest[1:]))
