"""The range of an axis, its ticks at round numbers, and their labels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rheodg.runtime.output.picture.canvas import Box, Canvas, text_width
from rheodg.runtime.output.picture.colours import FAINT_INK

TICK = 5  # pixels
_HUGE = 1e280  # beyond it and its inverse, as in a diverged run, the margins would overflow
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Tick(NamedTuple):
    share: float  # of the axis
    label: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    log: bool = False

    def share(self, values: ArrayLike) -> np.ndarray:
        """0 at the low end and 1 at the high one."""
        low, high, values = (np.log(v) if self.log else np.asarray(v) for v in (self.low, self.high, values))
        return (values - low) / (high - low)

    def ticks(self, most: int) -> list[Tick]:
        """With no more than so many gaps."""
        if self.log:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            if len(powers) > 1:
                return [
                    Tick(float(self.share(10.0**power)), "10" + str(power).translate(_RAISED))
                    for power in powers[:: math.ceil(len(powers) / (most + 1))]
                ]
        least = (self.high - self.low) / most * (1 - 1e-9)
        if not 1e-300 < least < math.inf:
            return []
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(factor * decade for factor in (1, 2, 2.5, 5, 10) if factor * decade >= least)
        numbers = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        digits = max(6, 3 + len(str(max(abs(numbers.start), abs(numbers.stop)))))
        return self.ticks_at([number * step for number in numbers], digits)

    def ticks_at(self, values: list[float], digits: int) -> list[Tick]:
        return [Tick(float(self.share(value)), f"{value:.{digits}g}".replace("-", "−")) for value in values]

    def minor_ticks(self) -> np.ndarray:
        """Their shares. Only a logarithmic axis of few decades has any."""
        if not self.log or self.high > 1e6 * self.low:
            return np.zeros(0)
        shares = self.share(np.outer(10.0 ** (math.floor(math.log10(self.low)) + np.arange(8)), range(1, 10)))
        return shares[(shares >= 0) & (shares <= 1)]


def widened(low: float, high: float, log: bool = False) -> Axis:
    """One value alone gets a range around it."""
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.05 * abs(low), (high + 0.05 * abs(high)) or 1.0
    return Axis(float(low), float(high), log)


def padded(values: np.ndarray, margin: float, log: bool = False) -> Axis:
    """Over all the values that it can show, and a share more at each end."""
    values = np.where(np.abs(values) < 1 / _HUGE, 0, values.clip(-_HUGE, _HUGE))
    values = values[values > 0 if log else ~np.isnan(values)]
    axis = widened(values.min(), values.max(), log) if values.size else widened(1, 1, log)
    if log:
        factor = math.exp(margin * (math.log(axis.high) - math.log(axis.low)))
        return Axis(axis.low / factor, axis.high * factor, log)
    extra = margin * (axis.high - axis.low)
    return Axis(axis.low - extra, axis.high + extra)


def label_axes(
    canvas: Canvas, box: Box, x_ticks: list[Tick], y_ticks: list[Tick], x_label: str, y_label: str = ""
) -> None:
    for share, label in x_ticks:
        canvas.fill(Box(box.column(share), box.bottom, 1, TICK), FAINT_INK)
        canvas.write(box.column(share), box.bottom + TICK + 16, label, "ms", colour=FAINT_INK)
    for share, label in y_ticks:
        canvas.fill(Box(box.left - TICK, box.row(share), TICK, 1), FAINT_INK)
        canvas.write(box.left - 2 * TICK, box.row(share), label, "rm", colour=FAINT_INK)
    canvas.write(box.column(0.5), box.bottom + TICK + 33, x_label, "ms")
    widest = max((text_width(label) for _, label in y_ticks), default=0)
    canvas.write(box.left - 2 * TICK - widest - 9, box.row(0.5), y_label, "ms", upwards=True)
