"""VTK's unstructured grids. Cells one dimension down name the boundary by an integer cell array."""

import re
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.elements import (
    FACTORS,
    PYRAMIDS,
    VERTICES,
    Contents,
    Elements,
    digits,
    reference_nodes,
)

SHAPES = {
    "line": "line",
    "curve": "line",
    "triangle": "triangle",
    "quad": "quad",
    "quadrilateral": "quad",
    "tetra": "tet",
    "tetrahedron": "tet",
    "wedge": "prism",
    "hexahedron": "hex",
}
# The edges, faces and interior of a Lagrange cell in turn; a dash is an axis along which the nodes run.
LAGRANGE = {
    "line": "-",
    "quad": "-0 1- -1 0- --",
    "hex": "-00 1-0 -10 0-0 -01 1-1 -11 0-1 00- 10- 11- 01- 0-- 1-- -0- -1- --0 --1 ---",
}
LABELS = re.compile("physical|boundary|face|entity|marker|attribute|material", re.IGNORECASE)
OTHER_CELLS = "Save it with triangles, quadrilaterals, tetrahedra, wedges or hexahedra only."


def read_vtu(path: Path) -> Contents:
    import meshio

    meshio._mesh.topological_dimension.setdefault("wedge15", 3)  # missing from meshio 5.3
    data = path.read_bytes()
    # meshio stops at versions above 1.0, which differ only in the edge order of Lagrange hexahedra.
    version = re.search(rb"<VTKFile[^>]*?\sversion=[\"']([\d.]+)", data)
    with TemporaryDirectory(prefix="rheodg-") as folder:
        copy = Path(folder, "mesh.vtu")
        copy.write_bytes(data[: version.start(1)] + b"1.0" + data[version.end(1) :] if version else data)
        grid = meshio.vtu.read(copy)
    stated = [int(count) for count in re.findall(rb"<Piece[^>]*NumberOfCells=[\"']\s*(\d+)", data)]
    if len(stated) > 1:
        raise InputError("it is in several pieces. Merge them; in ParaView, with Clean to Grid.")
    if sum(len(block) for block in grid.cells) != sum(stated):
        raise InputError(f"it has cells of a type that cannot be read, such as voxels. {OTHER_CELLS}")

    elements, count = {}, 0
    for i, block in enumerate(grid.cells):
        kind = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        numbers, count = count + np.arange(len(block)), count + len(block)
        if kind == "vertex":
            continue
        if kind not in SHAPES:
            raise InputError(PYRAMIDS if kind == "pyramid" else f"it has cells of type {kind}. {OTHER_CELLS}")
        shape, nodes = SHAPES[kind], block.data.astype(np.int64)
        if block.type.startswith("VTK_LAGRANGE") and shape in LAGRANGE:
            reference = _lagrange_nodes(shape, nodes.shape[1], not version or float(version[1]) < 2.1)
        else:
            reference = reference_nodes(shape, nodes.shape[1])
        elements[i] = Elements(shape, reference, nodes, numbers)

    dim = max((block.dim for block in elements.values()), default=0)
    faces = {i: block for i, block in elements.items() if block.dim == dim - 1}
    arrays = [
        name
        for name, parts in grid.cell_data.items()
        if parts[0].size == len(parts[0]) and (LABELS.search(name) or parts[0].dtype.kind in "iu")
    ]
    named_faces, notices = [], []
    if faces and arrays:
        chosen = min(arrays, key=lambda name: not LABELS.search(name))
        notices.append(f"The boundaries are numbered by the cell array {chosen!r}.")
        for i, block in faces.items():
            labels = grid.cell_data[chosen][i].ravel().astype(np.int64)
            named_faces += [(str(label), block.vertices[labels == label]) for label in np.unique(labels)]
    points = np.pad(grid.points.astype(float), [(0, 0), (0, 3 - grid.points.shape[1])])
    return Contents(points, list(elements.values()), named_faces, notices=notices)


def _lagrange_nodes(shape: str, count: int, before_vtk_9: bool) -> np.ndarray:
    dim = len(FACTORS[shape])
    degree = round(count ** (1 / dim)) - 1
    if (degree + 1) ** dim != count:
        raise InputError(
            "it has Lagrange cells whose degree differs by direction. Save them with one degree."
        )
    places = {"0": [0.0], "1": [1.0], "-": list(np.arange(1, degree) / degree)}
    parts = LAGRANGE[shape].replace("11- 01-", "01- 11-") if before_vtk_9 else LAGRANGE[shape]
    inner = [point[::-1] for part in parts.split() for point in product(*(places[c] for c in part[::-1]))]
    return np.array([*digits(VERTICES[shape]), *inner], dtype=float)
