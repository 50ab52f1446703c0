"""A flow rate that is given by samples. Reading a case imports this, so scipy waits until it is used."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

ROUNDING = 1e-6  # of the period, or of the largest value: what a file's digits may leave open


@dataclass(frozen=True)
class Waveform:
    """Samples of one period, or of the whole run, at rising times."""

    times: np.ndarray
    values: np.ndarray
    is_smooth: bool = False  # cubics join the samples, in place of lines

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.values)

    def curve(self, period: float | None) -> "PPoly":
        """Over the samples' times or, if a period is longer, on to the first sample's return."""
        from scipy.interpolate import CubicHermiteSpline, PPoly

        times, values = self.times, self.values
        if period and times[-1] - times[0] < period * (1 - ROUNDING * self.is_smooth):
            times, values = np.append(times, times[0] + period), np.append(values, values[0])
        if self.is_smooth:
            return CubicHermiteSpline(times, values, _slopes(times, values, bool(period)))
        return PPoly(np.array([np.diff(values) / np.diff(times), values[:-1]]), times)

    def mean(self, period: float | None) -> float:
        rate = self.curve(period)
        start, end = rate.x[[0, -1]]
        return float(rate.integrate(start, end) / (end - start))


def _slopes(times: np.ndarray, values: np.ndarray, repeats: bool) -> np.ndarray:
    """A spline's, cut back where the curve would leave the range of two neighbouring samples."""
    from scipy.interpolate import CubicSpline

    is_closed = repeats and abs(values[-1] - values[0]) <= ROUNDING * np.abs(values).max()
    if is_closed:
        slopes = CubicSpline(times, np.append(values[:-1], values[0]), bc_type="periodic")(times, 1)
    else:
        slopes = CubicSpline(times, values)(times, 1)
    chords = np.pad(np.diff(values) / np.diff(times), 1, "wrap" if is_closed else "edge")
    # A cubic is monotone if the slopes at its ends lie between 0 and three times its chord's.
    lowest, highest = np.minimum(3 * chords, 0), np.maximum(3 * chords, 0)
    return slopes.clip(np.maximum(lowest[:-1], lowest[1:]), np.minimum(highest[:-1], highest[1:]))
