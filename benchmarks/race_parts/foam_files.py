"""Writes OpenFOAM's dictionaries and its mesh."""

from pathlib import Path
from typing import Any

import numpy as np

from race_parts.blocks import Mesh


def text(value: Any) -> str:
    """A dictionary's entries, a list in brackets, or the word itself."""
    if isinstance(value, dict):
        return "\n".join(
            f"{key} {{\n{text(item)}\n}}" if isinstance(item, dict) else f"{key} {text(item)};"
            for key, item in value.items()
        )
    if isinstance(value, list | tuple):
        return f"({' '.join(map(text, value))})"
    return str(value)


def write(path: Path, content: Any, kind: str = "dictionary") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"FoamFile": {"version": 2.0, "format": "ascii", "class": kind, "object": path.name}}
    path.write_text(f"{text(header)}\n{text(content)}\n")


def extruded(mesh: Mesh) -> Mesh:
    """OpenFOAM solves in 2D on one layer of hexahedra."""
    count = len(mesh.points)
    points = np.concatenate([np.c_[mesh.points, np.full(count, z)] for z in (0, 1)])
    boundaries = {name: np.stack([faces, faces + count], -1) for name, faces in mesh.boundaries.items()}
    boundaries["empty"] = np.concatenate([mesh.cells[:, ::-1], mesh.cells + count])
    return Mesh(points, np.stack([mesh.cells, mesh.cells + count], -1), boundaries)


def write_mesh(mesh: Mesh, kinds: dict[str, str], folder: Path) -> None:
    """Of linear hexahedra. The boundaries keep the order of their faces."""

    def loops(faces: np.ndarray) -> np.ndarray:
        return faces[:, [0, 1, 1, 0], [0, 0, 1, 1]]

    sides = [
        loops(mesh.cells.take(end, 1 + axis)[:, :: way * (-1) ** axis])
        for axis in range(3)
        for end, way in enumerate((-1, 1))
    ]
    faces = np.concatenate([np.stack(sides, 1).reshape(-1, 4), *map(loops, mesh.boundaries.values())])
    order = np.lexsort(np.sort(faces).T)  # Each face is listed twice: by its owner, then by what lies beyond.
    own, beyond = order.reshape(-1, 2).T
    inner = beyond < 6 * len(mesh.cells)
    ranks = np.lexsort([beyond, np.where(inner, own // 6, len(mesh.cells))])
    own, beyond = own[ranks], beyond[ranks]

    patches, start = {}, int(inner.sum())
    for name, named in mesh.boundaries.items():
        patches[name] = {"type": kinds[name], "nFaces": len(named), "startFace": start}
        start += len(named)
    write(folder / "points", mesh.points.tolist(), "vectorField")
    write(folder / "faces", faces[own].tolist(), "faceList")
    write(folder / "owner", (own // 6).tolist(), "labelList")
    write(folder / "neighbour", (beyond[: inner.sum()] // 6).tolist(), "labelList")
    write(folder / "boundary", [patches], "polyBoundaryMesh")
