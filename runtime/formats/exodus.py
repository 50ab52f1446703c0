"""Exodus II files, with their side sets. They are netCDF files; meshio would drop the side sets."""

from pathlib import Path
from typing import Any

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats.elements import FACES, MIDPOINTS, Contents, Elements, faces_of, reference_nodes
from rheodg.runtime.formats.text import decode

SHAPES = {
    "TRI": "triangle",
    "QUA": "quad",
    "SHE": "quad",
    "TET": "tet",
    "PYR": "pyramid",
    "WED": "prism",
    "HEX": "hex",
}
NODE_ORDER = MIDPOINTS | {
    "prism": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
    "hex": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
}


def read(path: Path) -> Contents:
    import netCDF4

    with netCDF4.Dataset(path.resolve()) as file:  # absolute, since netCDF takes some names for addresses
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _contents(file.variables)


def _contents(variables: dict[str, Any]) -> Contents:
    if "coord" in variables:
        axes = variables["coord"][:]
    else:
        axes = np.array([variables[key][:] for key in ("coordx", "coordy", "coordz") if key in variables])
    points = np.pad(axes.T.astype(float), [(0, 0), (0, 3 - len(axes))])

    elements, sides, count = [], [], 0
    for block in sorted(int(key[7:]) for key in variables if key.startswith("connect")):
        table = variables[f"connect{block}"]
        kind, numbers = table.elem_type.upper(), count + 1 + np.arange(len(table))
        count += len(table)
        if kind.startswith(("NSIDED", "NFACED")):
            raise InputError("it has polygons or polyhedra. Mesh with hexahedra, prisms or tetrahedra.")
        if shape := SHAPES.get(kind[:3]):
            reference = reference_nodes(shape, table.shape[1], NODE_ORDER)
            elements.append(Elements(shape, reference, table[:].astype(np.int64) - 1, numbers))
            # The first two sides of a shell, or of any triangle in space, are its front and back.
            is_shell = "SHELL" in kind or (shape == "triangle" and len(axes) == 3)
            sides.append(2 * is_shell)

    named_faces = []
    dim = max((block.dim for block in elements), default=0)
    for i, number in enumerate(variables["ss_prop1"][:] if "ss_prop1" in variables else []):
        if f"elem_ss{i + 1}" not in variables:
            continue
        name = variables["ss_names"][i].tobytes().split(b"\0")[0].strip() if "ss_names" in variables else b""
        members, side = variables[f"elem_ss{i + 1}"][:], variables[f"side_ss{i + 1}"][:]
        if ((members < 1) | (members > count) | (side < 1)).any():  # netCDF reads a lost end as zeros
            raise InputError(f"side set {number} is damaged. Save or copy the whole mesh again.")
        for cells, skipped in zip(elements, sides, strict=True):
            if cells.dim == dim:
                faces = faces_of(cells, members, side - skipped, FACES)
                named_faces += [(decode(name) or str(number), some) for some in faces]
    return Contents(points, elements, named_faces)
