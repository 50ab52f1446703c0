"""Reads a mesh file of any supported format. A box needs only `MeshFile`, so the rest is imported late."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats.elements import Contents
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.periodic import join_periodic

if TYPE_CHECKING:
    from rheodg.runtime.meshing.made import Made


@dataclass(frozen=True)
class MeshFile:
    mesh: CoarseMesh
    notices: list[str]  # what was repaired or passed over, for the user
    declared_periodic: list[tuple[str, str]]  # the file's own pairs; only those asked for are joined
    is_revolved: bool = False  # as the file says
    made: bytes | None = None  # the file itself, if it was made of a surface


def read_mesh(
    path: Path,
    periodic: Sequence[tuple[str, str]] = (),
    scale: float = 1.0,
    split: bool = False,
    labels: str | None = None,
) -> MeshFile:
    """Reads, checks and repairs a mesh, joins the periodic pairs and multiplies coordinates by `scale`.

    Unless its elements are all quadrilaterals or hexahedra, it gives simplices, or with `split` cubes.
    """
    from rheodg.runtime.mesh.assembly.assemble import assemble
    from rheodg.runtime.mesh.assembly.declared import declared_pairs, unapplied
    from rheodg.runtime.mesh.assembly.ordering import order_vertices
    from rheodg.runtime.mesh.assembly.recutting import originals_for_cutting

    if not 0 < scale < np.inf:
        raise InputError(f"The mesh's scale must be a positive number, not {scale}.")
    try:
        contents = _parse(Path(path), split, labels)
        notices = list(contents.notices)
        mesh, spans = assemble(contents, split, notices)
        declared = declared_pairs(contents, mesh, spans)
        if (originals := originals_for_cutting(contents.points, mesh, spans, periodic, declared)) is not None:
            mesh, _ = assemble(contents, split, [], originals)
    except InputError as error:
        raise InputError(f"Mesh file {path}: {error}") from None

    notices += unapplied(declared, periodic)
    mesh = join_periodic(mesh, periodic, declared)
    if mesh.is_simplicial:
        mesh = order_vertices(mesh)
    return MeshFile(replace(mesh, nodes=scale * mesh.nodes), notices, list(declared), contents.is_revolved)


def read_made(made: "Made", scale: float = 1.0, split: bool = False) -> MeshFile:
    with TemporaryDirectory(prefix="rheodg-") as folder:
        Path(folder, "surface.msh").write_bytes(made.text)
        source = read_mesh(Path(folder, "surface.msh"), scale=scale, split=split)
    return replace(source, notices=[*made.notices, *source.notices], made=made.text)


def _parse(path: Path, split: bool, labels: str | None) -> Contents:
    from rheodg.runtime.formats import simvascular
    from rheodg.runtime.formats.table import VTU, read_contents

    if not (split and path.is_file() and simvascular.has_face_files(path)):
        return read_contents(path, labels=labels)
    # Checkpoints of such a file's split cells know its boundary as one with no name.
    contents = read_contents(path, VTU, labels)
    notice = "With `split`, the face files beside the mesh are read only if `file` names their folder."
    return replace(contents, notices=[*contents.notices, notice])
