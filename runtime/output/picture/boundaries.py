"""A picture of a mesh's named boundaries, from enough sides to show which is which."""

import io
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.runtime.errors import shown_point
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.patches import Patches
from rheodg.runtime.output.picture.heading import as_text
from rheodg.runtime.output.picture.raster import View, paint

PIXELS, MOST_VIEWS, MOST_LISTED = 620, 4, 24
COLOURS = np.array(mpl.colormaps["tab10"](range(10)))[[3, 0, 2, 1, 4, 9, 6, 8, 5], :3]
GREY = np.full(3, 0.85)
STYLE: Any = {"font.size": 9, "text.usetex": False, "text.parse_math": False}
LABEL: Any = {
    "ha": "center",
    "va": "center",
    "bbox": {"boxstyle": "round", "fc": "white", "ec": "0.4", "alpha": 0.85},
}


def draw_boundaries(mesh: CoarseMesh, areas: Mapping[str, float], title: str) -> bytes:
    """As PNG."""
    cell, face = np.nonzero(mesh.boundary >= 0)
    faces, labels = Patches.of_cells(mesh.nodes).faces(cell, face), mesh.boundary[cell, face]
    names = [as_text(name) for name in mesh.boundary_names]
    colours = np.resize(COLOURS, (len(names), 3))
    if mesh.dim == 3 and len(names):
        widest = np.argmax([areas[name] for name in mesh.boundary_names])
        colours = np.insert(colours, widest, GREY, axis=0)[:-1]
    outward = _outward(faces, mesh.nodes[cell].reshape(len(cell), -1, mesh.dim).mean(axis=1))
    views = _views(faces, labels, outward) if mesh.dim == 3 else [np.eye(2)]

    with warnings.catch_warnings(), mpl.rc_context(STYLE):
        warnings.simplefilter("ignore")  # names can be in any script
        columns, listed = min(2, len(views)), min(len(names), MOST_LISTED)
        rows = -(-len(views) // columns)
        figure = Figure((max(9, 6 * columns), 5 * rows + 0.12 * listed + 0.6), layout="constrained")
        figure.suptitle(as_text(title), fontweight="bold")
        for number, view in enumerate(views, 1):
            axes = figure.add_subplot(rows, columns, number)
            if mesh.dim == 3:
                _show_walls(axes, faces, labels, outward, view, names, colours)
            else:
                _show_lines(axes, faces, labels, names, colours)
        entries = []
        for label, name in enumerate(mesh.boundary_names[:listed]):
            centre = np.average(
                faces.centre[labels == label], 0, np.linalg.norm(outward[labels == label], axis=1)
            )
            centre[abs(centre) < 1e-4 * np.ptp(faces.points, axis=(0, 1)).max()] = 0
            size = f"{'area' if mesh.dim == 3 else 'length'} {areas[name]:.4g}"
            entries.append(
                Patch(color=colours[label], label=f" {names[label]}: {size}, around {shown_point(centre)}")
            )
        figure.legend(handles=entries, loc="outside lower center", ncols=2, frameon=False)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110, facecolor="white")
    return picture.getvalue()


def _outward(faces: Patches, inside: np.ndarray) -> np.ndarray:
    """Normals [face, coordinate], in proportion to the faces' sizes."""
    spans = faces.corners[:, 1:] - faces.corners[:, :1]
    normals = np.cross(spans[:, 0], spans[:, 1]) if spans.shape[2] == 3 else spans[:, 0, ::-1] * [1, -1]
    return normals * np.sign((normals * (faces.corners.mean(axis=1) - inside)).sum(axis=1, keepdims=True))


def _views(faces: Patches, labels: np.ndarray, outward: np.ndarray) -> list[np.ndarray]:
    """Each [right, up, towards the viewer; coordinate]. They are added until every boundary faces one."""
    principal = np.linalg.eigh(np.cov(faces.centre.T))[1].T[::-1]
    slants = product((-0.6, 0.6), (-0.9, -0.3, 0.3, 0.9), (-1, 1))
    towards = np.array([*slants, (0.9, 0.2, 0.3), (-0.9, 0.2, 0.3)]) @ principal
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    areas = np.bincount(labels, np.linalg.norm(outward, axis=1))
    shares = np.array([np.bincount(labels, (outward @ toward).clip(min=0)) / areas for toward in towards])
    views: list[np.ndarray] = []
    shown = np.zeros(len(areas))
    while len(views) < 2 or (len(views) < MOST_VIEWS and shown.min() < 0.15):
        gains = np.sqrt(np.maximum(shares, shown)).sum(axis=1)
        best = np.argmax(gains - [sum(toward @ view[2] > 0.5 for view in views) for toward in towards])
        up = np.cross(towards[best], principal[0])
        up /= np.linalg.norm(up)
        views.append(np.array([np.cross(up, towards[best]), up, towards[best]]))
        shown = np.maximum(shown, shares[best])
    return views


def _show_walls(
    axes: Axes,
    faces: Patches,
    labels: np.ndarray,
    outward: np.ndarray,
    view: np.ndarray,
    names: list[str],
    colours: np.ndarray,
) -> None:
    seen = faces.points.reshape(-1, 3) @ view.T
    low, size = seen.min(axis=0), np.ptp(seen, axis=0)
    scale = PIXELS / size[:2].max()
    width, height = (int(scale * side) + 5 for side in size[:2])
    image, points = np.full((height, width, 2), np.nan), np.moveaxis(faces.nodes, -1, 1)
    numbers = np.arange(len(labels), dtype=float).reshape(-1, *[1] * (points.ndim - 1)) + 0 * points[:, :1]
    simplex = faces.cell if isinstance(faces.cell, Simplex) else None
    paint(image, View(scale * view, (low - 2 / scale) @ view, width, height), points, [numbers], simplex)

    is_drawn = np.isfinite(image[..., 1])
    face = np.where(is_drawn, np.rint(image[..., 1]), 0).astype(int)
    light = 0.6 + 0.4 * abs(outward @ view[2]) / np.linalg.norm(outward, axis=1)
    is_edge = (face != np.roll(face, 1, 0)) | (face != np.roll(face, 1, 1))
    shade = light[face] * np.where(is_edge, 0.8, 1)
    axes.imshow(np.where(is_drawn[..., None], colours[labels[face]] * shade[..., None], 1), origin="lower")
    for label in np.unique(labels[face][is_drawn]):
        region = is_drawn & (labels[face] == label)
        depth = distance_transform_edt(region)
        row, column = np.unravel_index(depth.argmax(), depth.shape)
        if depth.max() < 3 and outward[labels == label].sum(axis=0) @ view[2] < 0:  # only its rim shows
            continue
        if depth.max() > 45:
            axes.text(column, row, names[label], **LABEL)
        else:  # the label would hide it
            lift = 30 if row > height / 2 else -30
            line = {"arrowstyle": "-", "color": "0.1"}
            axes.annotate(
                names[label], (column, row), (0, lift), textcoords="offset points", arrowprops=line, **LABEL
            )
    for name, (right, up) in zip("xyz", 24 * view[:2].T, strict=True):
        arrow = {"arrowstyle": "<-", "color": "0.3", "shrinkB": 0}
        axes.annotate(
            name, (0, 0), (right, up), "axes fraction", "offset points", arrow, ha="center", va="center"
        )
    axes.set_axis_off()


def _show_lines(
    axes: Axes, faces: Patches, labels: np.ndarray, names: list[str], colours: np.ndarray
) -> None:
    axes.add_collection(LineCollection(list(faces.points), colors=colours[labels], linewidths=3))
    for label, name in enumerate(names[:MOST_LISTED]):
        centres = faces.centre[labels == label]
        middle = centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
        axes.annotate(name, tuple(middle), (0, 12), textcoords="offset points", **LABEL)
    axes.autoscale()
    axes.set(aspect="equal", xlabel="x", ylabel="y")
