"""What the report shows of the last frame: which plane, from where, which fields and in which colours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rheodg.runtime.output.raster import View, paint
from rheodg.runtime.schemes.state import Snapshot

MAX_ASPECT = 30  # a thinner domain is stretched to this, and its titles say so


@dataclass(frozen=True)
class Map:
    title: str
    values: np.ndarray  # [row, column], from the lower left; NaN where there is nothing
    colours: str
    scale: str = "linear"  # or "from zero", "signed", "log"
    extent: tuple[float, float, float, float] | None = None  # None for a view in space, which has no axes
    labels: str = ""
    light: np.ndarray | None = None  # [row, column], 0 to 1
    streams: np.ndarray | None = None  # [row, column, right or up] of a velocity to draw the streamlines of


def _bounds(pieces: Iterable[Snapshot], axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ends = []
    for piece, axis in ((piece, axis) for piece in pieces for axis in axes):
        along = np.moveaxis(piece.points, 1, -1) @ axis
        ends.append((along.min(), along.max()))
    by_piece = np.reshape(ends, (-1, len(axes), 2))
    return by_piece[..., 0].min(axis=0), by_piece[..., 1].max(axis=0)


def choose_plane(pieces: Iterable[Snapshot]) -> list[int]:
    """The coordinates to the right, upwards and across: the plane along a long domain that holds the flow."""
    low, high = _bounds(pieces, np.eye(3))
    size, across = high - low, 2
    if next(iter(pieces)).points.ndim == 5:
        samples = (piece.fields["velocity"][:: 1 + len(piece.points) // 2000] for piece in pieces)
        speeds = np.nan_to_num(sum(np.abs(sample).sum(axis=(0, 2, 3, 4)) for sample in samples))
        cost = speeds / (speeds.max() or 1) + 0.02 * size / size.max() + [0.002, 0.001, 0]
        across = int(np.argmin(cost + 2 * (size > 1.5 * np.median(size))))
    right, up = (axis for axis in range(3) if axis != across)
    return [up, right, across] if size[up] > 1.5 * size[right] else [right, up, across]


def _view(pieces: Iterable[Snapshot], axes: np.ndarray) -> tuple[View, np.ndarray, np.ndarray]:
    low, high = _bounds(pieces, axes)
    size = high - low
    aspect = min(size[0] / size[1], MAX_ASPECT)
    width = min(1400, round(560 * aspect**0.5))
    height = round(width / aspect)
    depth = low[2] + 0.500001 * size[2]  # just off the middle, where cells often meet
    pixels = np.array([width / size[0], height / size[1], width / size[0]])
    return View(pixels[:, None] * axes, np.array([low[0], low[1], depth]) @ axes, width, height), low, high


def _images(view: View, pieces: Iterable[Snapshot]) -> dict[str, np.ndarray]:
    """Each field and the depth, as [row, column, component]."""
    sizes = {"depth": 1, **{name: field.shape[1] for name, field in next(iter(pieces)).fields.items()}}
    image = np.full((view.height, view.width, sum(sizes.values())), np.nan)
    for piece in pieces:
        paint(image, view, piece.points, list(piece.fields.values()))
    return dict(zip(sizes, np.split(image, np.cumsum(list(sizes.values()))[:-1], axis=2)))


def _scalar(image: np.ndarray) -> np.ndarray:
    """A vector by its length."""
    return image[..., 0] if image.shape[2] == 1 else np.linalg.norm(image, axis=2)


def field_maps(pieces: Iterable[Snapshot], plane: list[int]) -> list[Map]:
    view, low, high = _view(pieces, np.eye(3)[plane])
    images, labels = _images(view, pieces), "".join("xyz"[axis] for axis in plane)
    sliced = next(iter(pieces)).points.ndim == 5
    middle = (low[2] + high[2]) / 2
    note = (
        f" at {labels[2]} = {0 if abs(middle) < 1e-6 * (high[2] - low[2]) else middle:.4g}" if sliced else ""
    )
    if (stretch := (high[0] - low[0]) / (high[1] - low[1]) / MAX_ASPECT) > 1.01:
        note += f" ({labels[1]} stretched {stretch:.3g} times)"
    least = min(piece.fields["viscosity"].min() for piece in pieces)
    most = max(piece.fields["viscosity"].max() for piece in pieces)
    shown = [
        ("Speed", "velocity", "viridis", "linear"),
        ("Pressure", "pressure", "Spectral_r", "linear"),
        ("Kinematic viscosity", "viscosity", "magma", "log" if most > 10 * least > 0 else "linear")
        if most > least * (1 + 1e-6)
        else ("Shear rate", "shear_rate", "magma", "linear"),
        ("Vorticity magnitude", "vorticity", "cividis", "linear")
        if sliced
        else ("Vorticity", "vorticity", "RdBu_r", "signed"),
    ]
    extent = (low[0], high[0], low[1], high[1])
    speed, *others = (
        Map(title + note, _scalar(images[name]), colours, scale, extent, labels)
        for title, name, colours, scale in shown
    )
    return [speed if sliced else replace(speed, streams=images["velocity"][..., plane[:2]]), *others]


def wall_maps(pieces: Iterable[Snapshot], plane: list[int]) -> list[Map]:
    """The walls of a 3D domain, seen from a little above and beside the slice's normal."""
    tilt, turn = np.radians([28, 20])
    right = np.array([np.cos(turn), 0, -np.sin(turn)])
    near = np.array([np.sin(turn) * np.cos(tilt), np.sin(tilt), np.cos(turn) * np.cos(tilt)])
    up = np.cross(near, right)
    axes = np.array([right, up, near]) @ np.eye(3)[plane]
    if np.linalg.det(axes) < 0:  # look from the other side, or the picture would be a mirror image
        axes[:, plane[2]] *= -1
    images = {name: _scalar(image) for name, image in _images(_view(pieces, axes)[0], pieces).items()}
    light = np.nan_to_num(
        0.55 + 0.45 / np.sqrt(1 + sum(slope**2 for slope in np.gradient(images["depth"]))), nan=0.6
    )
    shown = [("Wall shear stress", "wall_shear_stress", "turbo")]
    if (images["oscillatory_shear_index"] > 0.01).any():  # or else the averages say little more
        shown.append(("Time-averaged wall shear stress", "time_averaged_wall_shear_stress", "turbo"))
        shown.append(("Oscillatory shear index", "oscillatory_shear_index", "plasma"))
    return [Map(title, images[name], colours, "from zero", light=light) for title, name, colours in shown]
