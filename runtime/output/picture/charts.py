"""The report's charts: which curves each holds, and how it is drawn."""

import re
from dataclasses import dataclass

import numpy as np

from rheodg.runtime.output.picture.axes import Axis, label_axes, padded
from rheodg.runtime.output.picture.canvas import Box, Canvas, text_width
from rheodg.runtime.output.picture.colours import CURVES, WHITE, grey
from rheodg.runtime.output.picture.heading import as_text
from rheodg.runtime.output.picture.units import with_unit
from rheodg.runtime.output.vtu import Frame

_MAX_CURVES = len(CURVES)
_LINE, _KEY, _ROW, _GAP = 2.0, 24, 18, 6  # pixels: a curve's width, and a legend's strokes, rows and margins
# A chart's title, its kind of quantity, and the columns on it. The groups of a pattern make a curve's label.
_CHARTS = {
    "Kinetic energy": ("energy", r"kinetic_energy"),
    "Outward flow rates": ("flow rate", r"flow_rates\.(.*)"),
    "Mean pressure on the boundaries": ("stress", r"pressures\.(.*)"),
    "Mean temperature on the boundaries": ("temperature", r"temperatures\.(.*)"),
    "Heat conducted in": ("power", r"heat_flows\.(.*)"),
    "Temperature at the probes": ("temperature", r"probes\.(.*)\.temperature"),
    "Forces": ("force", r"forces\.(.*)\.(\d)"),
    "Torques": ("torque", r"torques\.(.*?)(?:\.(\d))?"),
    "Driving pressure gradient": ("", r"pressure_gradient()\.(\d)"),
    "Velocity at the probes": ("speed", r"probes\.(.*)\.velocity\.(\d)"),
    "Pressure at the probes": ("stress", r"probes\.(.*)\.pressure"),
    "Wall shear stress": ("stress", r"wall_shear\.(.*)\.(mean|max)"),
    "Relative errors": ("", r"errors\.(.*)"),
    "Iterations": ("", r"iterations\.(.*)"),
    "Courant number": ("", r"courant"),
    "Divergence": ("rate", r"divergence"),
}


@dataclass(frozen=True)
class Chart:
    title: str
    kind: str  # of quantity, which gives its unit
    x_label: str
    x_kind: str
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    log: bool = False


def is_steady(history: dict[str, np.ndarray]) -> bool:
    return bool((history["time"][-1:] == 0).any())


def history_charts(history: dict[str, np.ndarray]) -> list[Chart]:
    x, x_label = history["time"], "time"
    if is_steady(history):
        x, x_label = np.arange(1, len(x) + 1), "iteration"
    charts = []
    for title, (kind, pattern) in _CHARTS.items():
        curves = {}
        for column, values in history.items():
            if (match := re.fullmatch(pattern, column, re.DOTALL)) and np.nan_to_num(values).any():
                name, *parts = match.groups() or ("",)
                parts = ["xyz"[int(part)] if part in ("0", "1", "2") else part for part in parts if part]
                curves[" ".join([as_text(name), *parts])] = (
                    x,
                    np.where(np.abs(values) < 1e300, values, np.nan),
                )
        if len(curves) > _MAX_CURVES:
            title += f" ({_MAX_CURVES} of {len(curves)})"
        if curves:
            log = title in ("Relative errors", "Divergence")
            charts.append(Chart(title, kind, x_label, x_label, dict(list(curves.items())[:_MAX_CURVES]), log))
    return charts


def wall_chart(walls: Frame, axis: int) -> Chart:
    def broken(parts: list[np.ndarray]) -> np.ndarray:  # one stroke a face
        return np.pad(np.concatenate(parts), ((0, 0), (0, 1)), constant_values=np.nan).ravel()

    x = broken([wall.points[:, axis].copy() for wall in walls])
    names = {"last frame": "wall_shear_stress", "time average": "time_averaged_wall_shear_stress"}
    if not walls.time:  # a steady flow, or the initial one
        del names["time average"]
    curves = {
        label: (x, broken([np.linalg.norm(wall.fields[name], axis=1) for wall in walls]))
        for label, name in names.items()
    }
    return Chart("Wall shear stress along the walls", "stress", "xyz"[axis], "length", curves)


def draw_chart(chart: Chart, canvas: Canvas, box: Box, units: dict[str, str]) -> None:
    xs, ys = zip(*chart.curves.values())
    x_axis, y_axis = padded(np.concatenate(xs), 0.01), padded(np.concatenate(ys), 0.05, chart.log)
    x_ticks, y_ticks = x_axis.ticks(6), y_axis.ticks(6)
    for tick in x_ticks:
        canvas.fill(Box(box.column(tick.share), box.top, 1, box.height), grey(0.92))
    for tick in y_ticks:
        canvas.fill(Box(box.left, box.row(tick.share), box.width, 1), grey(0.92))
    for share in y_axis.minor_ticks():
        canvas.fill(Box(box.left - 3, box.row(share), 3, 1), grey(0.35))
    canvas.fill(Box(box.left - 1, box.top, 1, box.height + 1), grey(0.55))
    canvas.fill(Box(box.left, box.bottom, box.width, 1), grey(0.55))
    label_axes(canvas, box, x_ticks, y_ticks, with_unit(chart.x_label, units.get(chart.x_kind)))
    canvas.write(box.left, box.top - 9, with_unit(chart.title, units.get(chart.kind)), size=10.5)

    lines = [_in_pixels(x, y, x_axis, y_axis, box) for x, y in chart.curves.values()]
    for line, colour in zip(lines, CURVES):
        canvas.stroke(box, _pieces(line), colour, _LINE)
    if any(chart.curves):
        _draw_legend(list(chart.curves), lines, canvas, box)


def _in_pixels(x: np.ndarray, y: np.ndarray, x_axis: Axis, y_axis: Axis, box: Box) -> np.ndarray:
    return np.column_stack([box.width * x_axis.share(x), box.height * (1 - y_axis.share(y))])


def _pieces(line: np.ndarray) -> list[np.ndarray]:
    """Between the points that are not finite."""
    ends = np.flatnonzero(np.diff(np.isfinite(line).all(axis=1), prepend=False, append=False))
    return [_thinned(line[start:stop]) for start, stop in ends.reshape(-1, 2)]


def _thinned(line: np.ndarray) -> np.ndarray:
    """A long history by its least and largest value in each quarter of a pixel."""
    if len(line) < 10_000:
        return line
    starts = np.flatnonzero(np.diff(np.floor(4 * line[:, 0]), prepend=np.nan))
    ends = [extreme.reduceat(line, starts) for extreme in (np.minimum, np.maximum)]
    return np.stack(ends, axis=1).reshape(-1, 2)


def _draw_legend(labels: list[str], lines: list[np.ndarray], canvas: Canvas, box: Box) -> None:
    """Where it hides the least of the curves."""
    rows = len(labels) if len(labels) <= 4 else (len(labels) + 1) // 2
    widths = [
        _KEY + 3 * _GAP + max(text_width(label, 8) for label in labels[start : start + rows])
        for start in range(0, len(labels), rows)
    ]
    size = np.array([sum(widths), rows * _ROW + _GAP])
    places = np.array([(right, down) for down in (0, 1, 0.5, 0.25, 0.75) for right in (1, 0, 0.5)])
    corners = _GAP + places * ([box.width, box.height] - size - 2 * _GAP)
    points = np.concatenate([_evenly(line) for line in lines])
    hidden = [((corner <= points) & (points <= corner + size)).all(axis=1).sum() for corner in corners]
    left, top = (corners[np.argmin(hidden)] + [box.left, box.top]).astype(int)
    canvas.fill(Box(left, top, *size), WHITE, opacity=0.8)
    for i, (label, colour) in enumerate(zip(labels, CURVES)):
        x, y = left + _GAP + sum(widths[: i // rows]), top + (_GAP + _ROW) // 2 + i % rows * _ROW
        canvas.fill(Box(x, y - 1, _KEY, 2), colour)
        canvas.write(x + _KEY + _GAP + 3, y, label, "lm", size=8)


def _evenly(line: np.ndarray, count: int = 400) -> np.ndarray:
    """So many points along it, however many it has."""
    places = np.linspace(0, len(line) - 1, count)
    return np.column_stack([np.interp(places, np.arange(len(line)), values) for values in line.T])
