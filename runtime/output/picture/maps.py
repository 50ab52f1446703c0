"""What the report shows of the last frame: which plane, from where, which fields and in which colours."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rheodg.runtime.output.derived import DERIVED
from rheodg.runtime.output.picture.heading import as_text
from rheodg.runtime.output.picture.oblique import ObliquePlane, oblique_plane
from rheodg.runtime.output.picture.raster import View, paint
from rheodg.runtime.output.snapshot import Snapshot, cell_dim

MAX_ASPECT = 30  # a thinner domain is stretched to this, and its titles say so
# The room for a map in pixels: its height, and its width alone in a row and beside another.
HEIGHT, FULL_WIDTH, HALF_WIDTH = 440, 1309, 539
LONG = 4  # a domain of more than this aspect has a row for each map
MOST_CARRIED = 4  # of the temperature and the scalars
OSCILLATING = 0.01  # below this shear index, the averages say little more than the last frame
FAINT = 1e-6  # of the swirl: a slower flow in the section is the solver's noise

Plane = list[int] | ObliquePlane  # a list has the coordinates to the right, upwards and across


@dataclass(frozen=True)
class Map:
    title: str
    values: np.ndarray  # [row, column], from the lower left; NaN where there is nothing
    colours: str
    kind: str  # of quantity, which gives its unit
    scale: str = "linear"  # or "from zero", "signed", "log"
    extent: tuple[float, float, float, float] | None = None  # None for a view in space, which has no axes
    labels: Sequence[str] = ""
    light: np.ndarray | None = None  # [row, column], 0 to 1
    streams: np.ndarray | None = None  # [row, column, right or up] of a velocity to draw the streamlines of
    yielded: np.ndarray | None = None  # [row, column], below a half in the zones to mark


def _bounds(pieces: Iterable[Snapshot], axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ends = []
    for piece, axis in ((piece, axis) for piece in pieces for axis in axes):
        along = np.moveaxis(piece.points, 1, -1) @ axis
        ends.append((along.min(), along.max()))
    by_piece = np.reshape(ends, (-1, len(axes), 2))
    return by_piece[..., 0].min(axis=0), by_piece[..., 1].max(axis=0)


def choose_plane(pieces: Iterable[Snapshot]) -> Plane:
    """The plane along a long domain that holds the flow."""
    low, high = _bounds(pieces, np.eye(3))
    size, across = high - low, 2
    if cell_dim(next(iter(pieces))) == 3:
        if oblique := oblique_plane(pieces, low, high):
            return oblique
        samples = (piece.fields["velocity"][:: 1 + len(piece.points) // 2000] for piece in pieces)
        speeds = np.nan_to_num(
            sum(np.abs(sample).sum(axis=(0, *range(2, sample.ndim))) for sample in samples)
        )
        cost = speeds / (speeds.max() or 1) + 0.02 * size / size.max() + [0.002, 0.001, 0]
        across = int(np.argmin(cost + 2 * (size > 1.5 * np.median(size))))
    right, up = (axis for axis in range(3) if axis != across)
    return [up, right, across] if size[up] > 1.5 * size[right] else [right, up, across]


def _axes(plane: Plane) -> np.ndarray:
    return plane.axes if isinstance(plane, ObliquePlane) else np.eye(3)[plane]


def _view(
    pieces: Iterable[Snapshot], axes: np.ndarray, depth: float | None = None, room: int = HALF_WIDTH
) -> tuple[View, np.ndarray, np.ndarray]:
    low, high = _bounds(pieces, axes)
    size = high - low
    aspect = min(size[0] / size[1], MAX_ASPECT)
    width = min(FULL_WIDTH if aspect > LONG else room, max(2, round(HEIGHT * aspect)))
    height = round(width / aspect)
    if depth is None:
        depth = low[2] + 0.500001 * size[2]  # just off the middle, where cells often meet
    pixels = np.array([width / size[0], height / size[1], width / size[0]])
    return View(pixels[:, None] * axes, np.array([low[0], low[1], depth]) @ axes, width, height), low, high


def _images(view: View, pieces: Iterable[Snapshot]) -> dict[str, np.ndarray]:
    """Each field and the depth, as [row, column, component]."""
    sizes = {"depth": 1, **{name: field.shape[1] for name, field in next(iter(pieces)).fields.items()}}
    image = np.moveaxis(np.full((sum(sizes.values()), view.height, view.width), np.nan), 0, 2)
    for piece in pieces:
        # A viscosity may rise a millionfold within a cell, and a polynomial through that swings below zero.
        fields = [np.log(field) if name == "viscosity" else field for name, field in piece.fields.items()]
        paint(image, view, piece.points, fields, piece.simplex)
    parts = zip(sizes, np.split(image, np.cumsum(list(sizes.values()))[:-1], axis=2))
    return {name: np.exp(part) if name == "viscosity" else part for name, part in parts}


def _scalar(image: np.ndarray) -> np.ndarray:
    """A vector by its length."""
    return image[..., 0] if image.shape[2] == 1 else np.sqrt(np.einsum("ijc,ijc->ij", image, image))


def _caption(plane: Plane, sliced: bool, low: np.ndarray, high: np.ndarray) -> tuple[str, Sequence[str]]:
    """What the titles say of the plane, and the labels of its axes."""
    if isinstance(plane, ObliquePlane):
        centre = ", ".join(f"{x:.4g}" for x in plane.centre)
        normal = ", ".join(f"{x:.2f}" for x in plane.axes[2])
        note, labels, up = (
            " on a slice",
            [f"from ({centre}), in the plane normal to ({normal})", ""],
            "height",
        )
    else:
        *labels, across = ("xyz"[axis] for axis in plane)
        middle = (low[2] + high[2]) / 2
        middle = 0 if abs(middle) < 2e-3 * (high[2] - low[2]) else middle  # nodes miss the extremes
        note, up = f" at {across} = {middle:.4g}" if sliced else "", labels[1]
    if (stretch := (high[0] - low[0]) / (high[1] - low[1]) / MAX_ASPECT) > 1.01:
        note += f" ({up} stretched {stretch:.3g} times)"
    return note, labels


def field_maps(pieces: Iterable[Snapshot], plane: Plane) -> list[Map]:
    axes = _axes(plane)
    if isinstance(plane, ObliquePlane):
        view, *ends = _view(pieces, axes, axes[2] @ plane.centre)
        low, high = ends - axes @ plane.centre
    else:
        view, low, high = _view(pieces, axes)
    images, sliced = _images(view, pieces), cell_dim(next(iter(pieces))) == 3
    note, labels = _caption(plane, sliced, low, high)
    least = min(piece.fields["viscosity"].min() for piece in pieces)
    most = max(piece.fields["viscosity"].max() for piece in pieces)
    images["viscosity"] = images["viscosity"].clip(least, most)
    shown = [
        ("Speed", "velocity", "viridis", "speed", "linear"),
        ("Pressure", "pressure", "Spectral_r", "stress", "linear"),
        (
            "Kinematic viscosity",
            "viscosity",
            "magma",
            "viscosity",
            "log" if most > 10 * least > 0 else "linear",
        )
        if most > least * (1 + 1e-6)
        else ("Shear rate", "shear_rate", "magma", "rate", "linear"),
        ("Vorticity magnitude", "vorticity", "cividis", "rate", "linear")
        if sliced
        else ("Vorticity", "vorticity", "RdBu_r", "rate", "signed"),
    ]
    streams = None if sliced else images["velocity"] @ axes[:2].T
    if streams is not None and images["vorticity"].shape[2] == 3:  # the section of a flow with swirl
        images["swirl"], images["in section"] = images["velocity"][..., 2:], images["velocity"][..., :2]
        images["vorticity"] = images["vorticity"][..., 2:]
        shown[-1] = ("Vorticity around the axis", *shown[-1][1:])
        shown[1:1] = [("Swirl", "swirl", "viridis", "speed", "linear")]
        if np.nanmax(np.abs(streams), initial=0) > FAINT * np.nanmax(np.abs(images["swirl"]), initial=0):
            shown[0] = ("Speed in the section", "in section", *shown[0][2:])
        else:
            shown, streams = shown[1:-1], None
    carried = [name for name in next(iter(pieces)).fields if name not in ("velocity", "pressure", *DERIVED)]
    shown[2:2] = [
        ("Temperature", name, "inferno", name, "linear")
        if name == "temperature"
        else (as_text(name), name, "plasma", "", "linear")
        for name in carried[:MOST_CARRIED]
    ]
    if carried and len(shown) % 2 and shown[-1][1] == "vorticity":  # no row of one
        del shown[-1]
    extent = (low[0], high[0], low[1], high[1])
    speed, *others = (
        Map(title + note, _scalar(images[name]), colours, kind, scale, extent, labels)
        for title, name, colours, kind, scale in shown
    )
    if "yielded" in images:
        speed = replace(speed, yielded=images["yielded"][..., 0])
    return [replace(speed, streams=streams), *others]


def wall_maps(pieces: Iterable[Snapshot], plane: Plane) -> list[Map]:
    """The walls of a 3D domain, seen from a little above and beside the slice's normal.

    An oblique slice is seen face on, where its branches hide each other least.
    """
    tilt, turn = np.radians([0, 0] if isinstance(plane, ObliquePlane) else [28, 20])
    right = np.array([np.cos(turn), 0, -np.sin(turn)])
    near = np.array([np.sin(turn) * np.cos(tilt), np.sin(tilt), np.cos(turn) * np.cos(tilt)])
    up = np.cross(near, right)
    side = np.sign(np.linalg.det(_axes(plane)))  # from the wrong one, the picture would be a mirror image
    axes = np.array([right, up, near]) * [1, 1, side] @ _axes(plane)
    oscillates = any((piece.fields["oscillatory_shear_index"] > OSCILLATING).any() for piece in pieces)
    view = _view(pieces, axes, room=HALF_WIDTH if oscillates else FULL_WIDTH)[0]
    images = {name: _scalar(image) for name, image in _images(view, pieces).items()}
    light = np.nan_to_num(
        0.55 + 0.45 / np.sqrt(1 + sum(slope**2 for slope in np.gradient(images["depth"]))), nan=0.6
    )
    shown = [("Wall shear stress", "wall_shear_stress", "turbo", "stress")]
    if (images["oscillatory_shear_index"] > OSCILLATING).any():
        shown.append(
            ("Time-averaged wall shear stress", "time_averaged_wall_shear_stress", "turbo", "stress")
        )
        shown.append(("Oscillatory shear index", "oscillatory_shear_index", "plasma", ""))
    return [
        Map(title, images[name], colours, kind, "from zero", light=light)
        for title, name, colours, kind in shown
    ]
