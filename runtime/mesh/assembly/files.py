"""Reads a mesh file of any supported format."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats import simvascular, vtu
from rheodg.runtime.formats.elements import Contents
from rheodg.runtime.formats.format import Format
from rheodg.runtime.formats.table import read_contents
from rheodg.runtime.mesh.assembly.assemble import assemble
from rheodg.runtime.mesh.assembly.ordering import order_vertices
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.periodic import join_periodic


@dataclass(frozen=True)
class MeshFile:
    mesh: CoarseMesh
    notices: list[str]  # what was repaired or passed over, for the user
    declared_periodic: list[tuple[str, str]]  # the file's own pairs; only those asked for are joined


def read_mesh(
    path: Path, periodic: Sequence[tuple[str, str]] = (), scale: float = 1.0, split: bool = False
) -> MeshFile:
    """Reads, checks and repairs a mesh, joins the periodic pairs and multiplies coordinates by `scale`.

    Unless its elements are all quadrilaterals or hexahedra, it gives simplices, or with `split` cubes.
    """
    if not 0 < scale < np.inf:
        raise InputError(f"The mesh's scale must be a positive number, not {scale}.")
    try:
        contents = _parse(Path(path), split)
        notices = list(contents.notices)
        mesh, spans = assemble(contents, split, notices)
    except InputError as error:
        raise InputError(f"Mesh file {path}: {error}") from None

    declared = _declared_pairs(contents, mesh, spans)
    for (first, second), translated in declared.items():
        if {first, second} in [set(pair) for pair in periodic]:
            continue
        if not translated:
            mend = "It is a rotated pair, and only translated ones are supported."
        elif first == second:
            mend = "To use it, give each side a group of its own, and list both under `periodic` in [mesh]."
        else:
            mend = f'To use it, set periodic = [["{first}", "{second}"]] in [mesh].'
        notices.append(f"The file declares {first!r} and {second!r} periodic, which is not applied. {mend}")
    mesh = join_periodic(mesh, periodic)
    if mesh.is_simplicial:
        mesh = order_vertices(mesh)
    return MeshFile(replace(mesh, nodes=scale * mesh.nodes), notices, list(declared))


def _parse(path: Path, split: bool) -> Contents:
    if not (split and path.is_file() and simvascular.has_face_files(path)):
        return read_contents(path)
    # Checkpoints of such a file's split cells know its boundary as one with no name.
    contents = read_contents(path, Format(vtu.read))
    notice = "With `split`, the face files beside the mesh are read only if `file` names their folder."
    return replace(contents, notices=[*contents.notices, notice])


def _declared_pairs(contents: Contents, mesh: CoarseMesh, spans: np.ndarray) -> dict[tuple[str, str], bool]:
    """The boundaries that the file makes periodic, and whether one is a translated copy of the other."""
    outer = mesh.boundary >= 0
    faces, labels = spans[outer], mesh.boundary[outer]
    pairs: dict[tuple[str, str], bool] = {}
    for points in contents.periodic_points:
        covered = [labels[(np.isin(faces, side) | (faces < 0)).all(axis=1)] for side in points]
        if all(len(some) for some in covered):  # else it is a seam inside the mesh
            first, second = (mesh.boundary_names[np.bincount(some).argmax()] for some in covered)
            shifts = contents.points[points[1]] - contents.points[points[0]]
            translated = bool(np.ptp(shifts, axis=0).max() <= 1e-4 * abs(shifts).max())
            pair = (second, first) if (second, first) in pairs else (first, second)
            pairs[pair] = pairs.get(pair, True) and translated
    for name in mesh.boundary_names:  # PyFR's convention
        if re.fullmatch(r"periodic[-_].+[-_]l", name) and (other := name[:-1] + "r") in mesh.boundary_names:
            pairs.setdefault((other, name) if (other, name) in pairs else (name, other), True)
    return pairs
