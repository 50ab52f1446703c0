"""report.png: the last frame and the history at a glance, drawn from the files of a result folder."""

import io
import math
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rheodg.runtime.errors import InputError
from rheodg.runtime.output.files import replacing, write_failure
from rheodg.runtime.output.history import read_table
from rheodg.runtime.output.picture.heading import Heading, as_text, read_heading
from rheodg.runtime.output.picture.maps import Map, choose_plane, field_maps, wall_maps
from rheodg.runtime.output.picture.units import note_on, units_of
from rheodg.runtime.output.vtu import Frame, read_last_frame

_WIDTH, _CHART_HEIGHT = 14.0, 2.6  # inches
_STREAMLINE_GAP = 0.11  # inches
_MAX_CURVES = 8
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "0.55",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-5, 6),
    "axes.formatter.useoffset": False,
    "xtick.color": "0.35",
    "ytick.color": "0.35",
    "grid.color": "0.92",
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.4,
    "hatch.linewidth": 0.7,
    "text.usetex": False,
}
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
class _Chart:
    title: str
    kind: str  # of quantity, which gives its unit
    x_label: str
    x_kind: str
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    log: bool = False


def draw(folder: str | os.PathLike[str]) -> Path:
    """Draw report.png in the folder of a finished or running result."""
    folder = Path(folder)
    if not (folder / "history.csv").is_file():
        raise InputError(f"{folder} has no history.csv. Give the folder that a run writes its results to.")
    try:
        history = read_table(folder / "history.csv")
        fields, walls = read_last_frame(folder / "fields.pvd"), read_last_frame(folder / "wall.pvd")
        heading = read_heading(
            folder, len(history["time"]), _is_steady(history), fields.time if fields else None
        )
    except (OSError, ValueError, LookupError, ParseError) as error:
        raise InputError(
            f"{folder}: a result file is missing or has been changed: {error}.\n"
            "Put it back, or run the case again."
        ) from error

    # The last good step of a diverged run can overflow, and users' names can be in any script.
    with np.errstate(all="ignore"), warnings.catch_warnings(), mpl.rc_context(_STYLE):
        warnings.simplefilter("ignore")
        groups, charts = [], []
        if fields:
            plane = choose_plane(fields)
            groups.append(field_maps(fields, plane))
            if walls and walls.cell_dim == 2:
                groups.append(wall_maps(walls, plane))
            elif walls and isinstance(plane, list):
                charts.append(_wall_chart(walls, plane[0]))
        charts += _history_charts(history)
        units = units_of(folder, fields.cell_dim if fields else None)
        figure = _lay_out(heading, groups, charts[: 6 if len(charts) == 7 else 9], units)  # no row of one
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110, facecolor="white")
    try:
        with replacing(folder / "report.png") as partial:
            partial.write_bytes(picture.getbuffer())
    except OSError as error:
        raise write_failure(folder / "report.png", error) from error
    return folder / "report.png"


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label} [{unit}]" if label and unit else label


def _is_steady(history: dict[str, np.ndarray]) -> bool:
    return bool((history["time"][-1:] == 0).any())


def _history_charts(history: dict[str, np.ndarray]) -> list[_Chart]:
    x, x_label = history["time"], "time"
    if _is_steady(history):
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
            charts.append(
                _Chart(title, kind, x_label, x_label, dict(list(curves.items())[:_MAX_CURVES]), log)
            )
    return charts


def _wall_chart(walls: Frame, axis: int) -> _Chart:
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
    return _Chart("Wall shear stress along the walls", "stress", "xyz"[axis], "length", curves)


def _lay_out(
    heading: Heading, groups: list[list[Map]], charts: list[_Chart], units: dict[str, str]
) -> Figure:
    """Places go in inches from the top left, since the height follows from the shape of the domain."""
    places: list[tuple[Map | _Chart, float, float, float, float]] = []
    top = heading.height
    for maps in groups:
        aspect = maps[0].values.shape[1] / maps[0].values.shape[0]
        columns = 1 if aspect > 4 else min(len(maps), 3 if len(maps) == 3 and aspect < 2 else 2)
        slot = _WIDTH / columns
        height = min((slot - 2.1) / aspect, 4.0)
        for i, item in enumerate(maps):
            left = i % columns * slot + (slot - height * aspect) / 2 - 0.05
            places.append((item, left, top + i // columns * (height + 0.85) + 0.35, height * aspect, height))
        top += math.ceil(len(maps) / columns) * (height + 0.85)
    columns = 2 if len(charts) in (2, 4) else 3
    for i, chart in enumerate(charts):
        left, row = i % columns * (_WIDTH - 0.2) / columns + 0.85, i // columns
        places.append(
            (chart, left, top + row * _CHART_HEIGHT + 0.45, _WIDTH / columns - 1.1, _CHART_HEIGHT - 0.9)
        )
    total = top + math.ceil(len(charts) / columns) * _CHART_HEIGHT + 0.15

    figure = Figure(figsize=(_WIDTH, total))
    heading.draw(figure, note_on(units))

    def add_axes(left: float, top: float, width: float, height: float) -> Axes:
        return figure.add_axes((left / _WIDTH, 1 - (top + height) / total, width / _WIDTH, height / total))

    for panel, left, top, width, height in places:
        axes = add_axes(left, top, width, height)
        if isinstance(panel, Map):
            bar_height = max(height, 0.7)
            bar_axes = add_axes(left + width + 0.12, top + (height - bar_height) / 2, 0.13, bar_height)
            _draw_map(panel, axes, bar_axes, units)
        else:
            _draw_chart(panel, axes, units)
    return figure


def _draw_map(item: Map, axes: Axes, bar_axes: Axes, units: dict[str, str]) -> None:
    shown = np.isfinite(item.values)
    values = item.values[shown & (item.values > 0)] if item.scale == "log" else item.values[shown]
    # A singular corner must not take all the colours. The bar gets a point where values lie beyond it.
    least, low, high, most = np.percentile(values if values.size else [1.0], [0, 0.2, 99.8, 100])
    reach = 0.3 * (high - low)
    low, high = least if low - least <= reach else low, most if most - high <= reach else high
    if item.scale == "signed":
        high = np.percentile(np.abs(values), 99) if values.size else 1.0
        low = -high
    elif item.scale == "from zero":
        low = 0.0
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.05 * abs(low), (high + 0.05 * abs(high)) or 1.0
    colours = ScalarMappable((LogNorm if item.scale == "log" else Normalize)(low, high), item.colours)
    image = colours.to_rgba(np.clip(np.where(shown, item.values, low), low, high), bytes=True)
    image[..., 3] = 255 * shown
    if item.light is not None:
        image[..., :3] = image[..., :3] * item.light[..., None]
    axes.imshow(image, origin="lower", extent=item.extent, aspect="auto", interpolation="bilinear")
    if item.streams is not None and item.extent:
        _draw_streamlines(item.streams, item.extent, axes)
    if item.yielded is not None and item.extent:
        _mark_unyielded(item.yielded, item.extent, axes)
    axes.set_title(item.title)
    if item.extent is None:
        axes.set_axis_off()
    else:
        axes.set_xlabel(_with_unit(item.labels[0], units["length"]), labelpad=1)
        axes.set_ylabel(_with_unit(item.labels[1], units["length"]), labelpad=3)
        axes.locator_params(axis="y", nbins=4)
        axes.spines[:].set_visible(False)
        axes.set_facecolor("0.86")  # solid parts, which white would not set off from a field of zero
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    ticks: Any = np.geomspace(low, high, 3) if item.scale == "log" else MaxNLocator(6, steps=[1, 2, 5, 10])
    digits = 3 + max(0, int(np.log10(abs(high) / (high - low) + 1)))
    bar = axes.figure.colorbar(colours, cax=bar_axes, extend=extend, ticks=ticks, format=f"%.{digits}g")
    bar.minorticks_off()
    bar_axes.set_title(units.get(item.kind, ""), size=9, y=1.05 if most > high else 1)
    bar_axes.spines[:].set_visible(False)


def _mark_unyielded(yielded: np.ndarray, extent: tuple[float, float, float, float], axes: Axes) -> None:
    veil, ink = (1, 1, 1, 0.45), "0.1"
    if is_any := (yielded < 0.5).any():
        place: Any = {"origin": "lower", "extent": extent}
        zones = axes.contourf(yielded, [-np.inf, 0.5], colors=[veil], hatches=["///"], **place)
        zones.set(edgecolor=ink, linewidth=0.7, zorder=3)
    key = Patch(facecolor=veil, edgecolor=ink, linewidth=0.7, hatch="///")
    label = "unyielded" if is_any else "unyielded: none in view"
    axes.legend([key], [label], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, borderpad=0.3)


def _draw_streamlines(velocity: np.ndarray, extent: tuple[float, float, float, float], axes: Axes) -> None:
    rows, columns, _ = velocity.shape
    x = np.linspace(*extent[:2], 2 * columns + 1)[1::2]
    y = np.linspace(*extent[2:], 2 * rows + 1)[1::2]
    speed = np.hypot(*velocity.T).T
    top = speed[np.isfinite(speed)].max(initial=0)
    # Lines through fluid that hardly moves would show only its noise.
    direction = np.where((speed > 1e-4 * top)[..., None], velocity / speed[..., None], np.nan)
    inches = np.array(axes.get_window_extent().size) / axes.figure.dpi
    density = np.maximum(inches / _STREAMLINE_GAP, 3) / 30  # matplotlib's unit is 30 lines across
    u, v = np.moveaxis(direction, 2, 0)
    axes.streamplot(x, y, u, v, density=tuple(density), color=(1, 1, 1, 0.6), linewidth=0.5, arrowsize=0.5)
    axes.axis(extent)


def _draw_chart(chart: _Chart, axes: Axes, units: dict[str, str]) -> None:
    lines = [axes.plot(x, y, marker="." if len(x) < 3 else "")[0] for x, y in chart.curves.values()]
    if chart.log:
        axes.set_yscale("log")
    else:
        axes.yaxis.set_major_formatter("{x:.6g}")
    if any(chart.curves):
        axes.legend(lines, list(chart.curves), loc="best", ncols=1 + (len(lines) > 4))
    axes.set_title(_with_unit(chart.title, units.get(chart.kind)))
    axes.set_xlabel(_with_unit(chart.x_label, units.get(chart.x_kind)), labelpad=1)
    axes.margins(x=0.01)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(True)
