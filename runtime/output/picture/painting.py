"""Draws a map: its colours and their bar, its streamlines and its unyielded zones."""

import numpy as np

from rheodg.runtime.output.picture.axes import TICK, Axis, label_axes, widened
from rheodg.runtime.output.picture.canvas import Box, Canvas, text_width
from rheodg.runtime.output.picture.colours import FAINT_INK, WHITE, grey, palette
from rheodg.runtime.output.picture.maps import Map
from rheodg.runtime.output.picture.streamlines import streamlines
from rheodg.runtime.output.picture.units import with_unit

_BAR_GAP, _BAR_WIDTH, _SHORTEST_BAR, _POINT, _HATCH = 13, 14, 77, 10, 8  # pixels
_SOLID = grey(0.86)  # white would not set it off from a field of zero
_ARROW = np.array([-5 + 2.5j, 0, -5 - 2.5j])


def draw_map(item: Map, canvas: Canvas, box: Box, units: dict[str, str]) -> None:
    shown = np.isfinite(item.values)
    values = item.values[shown]
    axis, least, most = _range(values, item.scale)
    colours = np.vstack([palette(item.colours), _SOLID if item.extent else WHITE]).astype(np.uint8)
    steps = len(colours) - 1
    chosen = np.full(shown.shape, steps, np.int16)
    chosen[shown] = axis.share(values.clip(axis.low, axis.high)) * (steps - 1) + 0.5
    image = colours.take(chosen, axis=0, mode="clip")
    if item.light is not None:
        light = np.where(shown, item.light, 1).astype(np.float32)
        image = (image * np.repeat(light, 3).reshape(image.shape)).astype(np.uint8)
    _soften(image, _outline(shown) | _outline(~shown))
    canvas.paste(box, image[::-1])
    canvas.write(box.left, box.top - 9, item.title, size=10.5)
    if item.extent:
        left, right, bottom, top = item.extent
        ticks = (
            Axis(left, right).ticks(min(9, box.width // 70 + 1)),
            Axis(bottom, top).ticks(2 + 2 * (box.height > 70)),
        )
        label_axes(canvas, box, *ticks, *(with_unit(label, units["length"]) for label in item.labels))
        if item.streams is not None:
            _draw_streamlines(item.streams, [right - left, top - bottom], canvas, box)
        if item.yielded is not None:
            _mark_unyielded(item.yielded < 0.5, canvas, box)
    height = max(box.height, _SHORTEST_BAR)
    bar = Box(box.right + _BAR_GAP, box.top + (box.height - height) // 2, _BAR_WIDTH, height)
    _draw_bar(colours[:-1], axis, least < axis.low, most > axis.high, canvas, bar)
    canvas.write(bar.left, bar.top - 9, units.get(item.kind, ""))


def _range(values: np.ndarray, scale: str) -> tuple[Axis, float, float]:
    """That of the colours, and the least and the largest value.

    A singular corner must not take all the colours. The bar gets a point where values lie beyond it.
    """
    values = values[values > 0] if scale == "log" else values
    values = values if values.size else np.ones(1)
    least, most, some = values.min(), values.max(), values[:: 7 if values.size > 50_000 else 1]
    low, high = np.percentile(some, [0.2, 99.8])
    reach = 0.3 * (high - low)
    low, high = least if low - least <= reach else low, most if most - high <= reach else high
    if scale == "signed":
        high = np.percentile(np.abs(some), 99)
        low = -high
    elif scale == "from zero":
        low = 0.0
    return widened(low, high, scale == "log"), least, most


def _outline(region: np.ndarray) -> np.ndarray:
    """Its pixels that have a neighbour outside it."""
    around = np.pad(region, 1, "edge")
    return region & ~(around[2:, 1:-1] & around[:-2, 1:-1] & around[1:-1, 2:] & around[1:-1, :-2])


def _soften(image: np.ndarray, where: np.ndarray) -> None:
    """Mixes these pixels with their neighbours, so that a curved wall shows no stairs."""
    row, column = np.divmod(np.flatnonzero(where), where.shape[1])
    mixed = 4 * image[row, column].astype(int)
    for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        mixed += image[(row + down).clip(0, len(image) - 1), (column + right).clip(0, image.shape[1] - 1)]
    image[row, column] = mixed // 8


def _draw_bar(colours: np.ndarray, axis: Axis, below: bool, above: bool, canvas: Canvas, box: Box) -> None:
    body = Box(box.left, box.top + _POINT * above, box.width, box.height - _POINT * (int(above) + int(below)))
    rows = colours[np.linspace(len(colours) - 1, 0, body.height).astype(int)]
    canvas.paste(body, np.repeat(rows[:, None], box.width, axis=1))
    half = box.width / 2
    beyond = np.linspace(0, half, _POINT + 1)[1:, None] - np.abs(np.arange(box.width) + 0.5 - half)
    point = 255 * (beyond + 0.2).clip(0, 1)
    if above:
        canvas.ink(box.left, box.top, point, tuple(colours[-1]))
    if below:
        canvas.ink(box.left, body.bottom, point[::-1], tuple(colours[0]))
    ticks = axis.ticks(min(6, body.height // 18))
    if axis.log:
        ticks = axis.ticks_at(np.geomspace(axis.low, axis.high, 3).tolist(), 3)
    for share, label in ticks:
        canvas.fill(Box(box.right, body.row(share), TICK, 1), FAINT_INK)
        canvas.write(box.right + 2 * TICK, body.row(share), label, "lm", colour=FAINT_INK)


def _sampled(image: np.ndarray, box: Box) -> np.ndarray:
    """At the box's pixels, from the top."""
    rows, columns = ((np.arange(n) + 0.5) * size / n for n, size in zip((box.height, box.width), image.shape))
    return image.take(rows[::-1].astype(int), axis=0).take(columns.astype(int), axis=1)


def _draw_streamlines(velocity: np.ndarray, size: list[float], canvas: Canvas, box: Box) -> None:
    lines = streamlines(_sampled(velocity, box) * [box.width / size[0], -box.height / size[1]])
    arrows = []
    for line in lines:
        before, tip = line[len(line) // 2 - 1 : len(line) // 2 + 1] @ [1, 1j]
        arrow = tip + _ARROW * (tip - before) / abs(tip - before)
        arrows.append(np.column_stack([arrow.real, arrow.imag]))
    canvas.stroke(box, lines + arrows, WHITE, 1.0, opacity=0.5)


def _mark_unyielded(zones: np.ndarray, canvas: Canvas, box: Box) -> None:
    label = "unyielded" if zones.any() else "unyielded: none in view"
    canvas.write(box.right - 4, box.top - 9, label, "rs", size=8)
    key = np.pad(np.ones((10, 24), bool), 1)
    _hatch(key, canvas, box.right - text_width(label, 8) - 38, box.top - 19)
    _hatch(_sampled(zones, box), canvas, box.left, box.top)


def _hatch(zones: np.ndarray, canvas: Canvas, left: int, top: int) -> None:
    stripes = np.add.outer(*map(np.arange, zones.shape)) % _HATCH == 0
    canvas.ink(left, top, 255 * zones, WHITE, opacity=0.45)
    canvas.ink(left, top, 255 * (_outline(zones) | (zones & stripes)), grey(0.1))
