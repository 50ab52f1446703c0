"""The parts that the report is drawn with."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

from rheodg.runtime.output.picture.axes import Axis, padded
from rheodg.runtime.output.picture.canvas import Box, Canvas
from rheodg.runtime.output.picture.charts import Chart, draw_chart
from rheodg.runtime.output.picture.colours import CURVES, SCALES, palette
from rheodg.runtime.output.picture.streamlines import GAP, streamlines


def pixels(canvas):
    return np.asarray(Image.open(io.BytesIO(canvas.png())))


def test_a_png_holds_its_pixels():
    image, canvas = np.random.default_rng(0).integers(256, size=(65, 7, 3), dtype=np.uint8), Canvas(7, 65)
    canvas.paste(Box(0, 0, 7, 65), image)
    assert np.array_equal(pixels(canvas), image)


@pytest.mark.parametrize("name", SCALES)
def test_the_colours_are_matplotlibs(name):
    assert np.abs(palette(name) / 255 - mpl.colormaps[name](range(256))[:, :3]).max() < 0.05


@pytest.mark.parametrize(
    ("axis", "labels", "shares"),
    [
        (Axis(-0.1, 0.3), "−0.1 0 0.1 0.2 0.3", [0, 0.25, 0.5, 0.75, 1]),
        (Axis(101325, 101325.2), "101325 101325.05 101325.1 101325.15 101325.2", [0, 0.25, 0.5, 0.75, 1]),
        (Axis(1e-12, 1, log=True), "10⁻¹² 10⁻⁹ 10⁻⁶ 10⁻³ 10⁰", [0, 0.25, 0.5, 0.75, 1]),
        (Axis(2, 8, log=True), "2 4 6 8", [0, 0.5, np.log2(3) / 2, 1]),
    ],
)
def test_ticks_stand_at_round_numbers_that_differ(axis, labels, shares):
    found, texts = zip(*axis.ticks(4))
    assert " ".join(texts) == labels and found == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[0], [-3], [np.nan], [1e-320, 2e-320], [1e-299, 1e299], [-1e299, 1e299]])
def test_any_values_get_an_axis(values, log):
    axis = padded(np.array(values, float), 0.05, log)
    assert -np.inf < axis.low < axis.high < np.inf and axis.ticks(6)


@pytest.mark.parametrize("count", [101, 100_001])
def test_a_curve_runs_through_its_values_and_keeps_its_gaps(count):
    x = np.linspace(0, 1, count)
    y, canvas = np.where(abs(x - 0.5) < 0.1, np.nan, x**2), Canvas(300, 300)
    draw_chart(Chart("", "", "", "", {"": (x, y)}), canvas, Box(50, 20, 204, 220), {})
    rows, columns = np.nonzero((np.abs(pixels(canvas) - np.array(CURVES[0])) < 60).all(axis=2))
    right, up = (columns + 0.5 - 52) / 200, (230 - rows - 0.5) / 200  # inside margins of 1% and 5%
    assert np.abs(up - right**2).max() < 0.02
    assert [right.min(), np.abs(right - 0.5).min(), right.max()] == pytest.approx([0, 0.1, 1], abs=0.015)


def test_the_streamlines_of_a_vortex_are_circles_all_over_it():
    y, x = np.indices((240, 240)) + 0.5 - 120
    lines = [line - 120 for line in streamlines(np.stack([-y, x], axis=2))]
    for line in lines:
        assert np.ptp(np.hypot(*line.T)) < 2
        assert (np.diff(np.unwrap(np.angle(line @ [1, 1j]))) > 0).all()
    radii = np.sort([np.hypot(*line[0]) for line in lines])
    assert np.diff([0, *radii[radii < 120], 120]).max() < 2 * GAP
