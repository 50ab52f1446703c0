"""report.png: the last frame and the history at a glance, drawn from the files of a result folder."""

import math
import os
import warnings
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.output.files import replacing, write_failure
from rheodg.runtime.output.history import read_table
from rheodg.runtime.output.picture.canvas import Box, Canvas
from rheodg.runtime.output.picture.charts import Chart, draw_chart, history_charts, is_steady, wall_chart
from rheodg.runtime.output.picture.heading import Heading, read_heading
from rheodg.runtime.output.picture.maps import (
    FULL_WIDTH,
    HEIGHT,
    LONG,
    Map,
    choose_plane,
    field_maps,
    wall_maps,
)
from rheodg.runtime.output.picture.painting import draw_map
from rheodg.runtime.output.picture.units import note_on, units_of
from rheodg.runtime.output.vtu import read_last_frame

_WIDTH, _CHART_HEIGHT, _MAP_GAP = 1540, 286, 94  # pixels


def draw(folder: str | os.PathLike[str]) -> Path:
    """Draw report.png in the folder of a finished or running result."""
    folder = Path(folder)
    if not (folder / "history.csv").is_file():
        raise InputError(f"{folder} has no history.csv. Give the folder that a run writes its results to.")
    try:
        history = read_table(folder / "history.csv")
        fields, walls = read_last_frame(folder / "fields.pvd"), read_last_frame(folder / "wall.pvd")
        heading = read_heading(
            folder, len(history["time"]), is_steady(history), fields.time if fields else None
        )
    except (OSError, ValueError, LookupError, ParseError) as error:
        raise InputError(
            f"{folder}: a result file is missing or has been changed: {error}.\n"
            "Put it back, or run the case again."
        ) from error

    # The last good step of a diverged run can overflow.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        groups, charts = [], []
        if fields:
            plane = choose_plane(fields)
            groups.append(field_maps(fields, plane))
            if walls and walls.cell_dim == 2:
                groups.append(wall_maps(walls, plane))
            elif walls and isinstance(plane, list):
                charts.append(wall_chart(walls, plane[0]))
        charts += history_charts(history)
        units = units_of(folder, fields.cell_dim if fields else None)
        canvas = _lay_out(heading, groups, charts[: 6 if len(charts) == 7 else 9], units)  # no row of one
    try:
        with replacing(folder / "report.png") as partial:
            partial.write_bytes(canvas.png())
    except OSError as error:
        raise write_failure(folder / "report.png", error) from error
    return folder / "report.png"


def _lay_out(heading: Heading, groups: list[list[Map]], charts: list[Chart], units: dict[str, str]) -> Canvas:
    """The height follows from the shape of the domain."""
    places: list[tuple[Map, Box]] = []
    top = heading.height
    for maps in groups:
        height, width = maps[0].values.shape
        aspect = width / height
        columns = 1 if aspect > LONG else min(len(maps), 3 if len(maps) == 3 and aspect < 2 else 2)
        slot = _WIDTH // columns
        scale = min((slot - (_WIDTH - FULL_WIDTH)) / width, HEIGHT / height)
        width, height = (
            (width, height) if 1 <= scale < 1.02 else (round(scale * width), round(scale * height))
        )
        for i, item in enumerate(maps):
            left = i % columns * slot + (slot - width) // 2 - 6
            places.append((item, Box(left, top + i // columns * (height + _MAP_GAP) + 38, width, height)))
        top += math.ceil(len(maps) / columns) * (height + _MAP_GAP)

    columns = 2 if len(charts) in (2, 4) else 3
    canvas = Canvas(_WIDTH, top + math.ceil(len(charts) / columns) * _CHART_HEIGHT + 16)
    heading.draw(canvas, note_on(units))
    for item, box in places:
        draw_map(item, canvas, box, units)
    for i, chart in enumerate(charts):
        left, down = i % columns * (_WIDTH - 22) // columns + 94, i // columns * _CHART_HEIGHT + 50
        draw_chart(chart, canvas, Box(left, top + down, _WIDTH // columns - 121, _CHART_HEIGHT - 99), units)
    return canvas
