"""VTK's XML files of Lagrange cells: one piece a rank, an index a frame, a collection a series."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree as xml

import numpy as np

from rheodg.codegen.cells.cell import lattice_degree
from rheodg.codegen.cells.simplex.reference import Simplex, place_of
from rheodg.runtime.formats.vtk_cells import lagrange_lattice, simplex_lattice
from rheodg.runtime.output.files import replacing, together, write_text
from rheodg.runtime.output.snapshot import Snapshot, cell_dim, signed_volumes

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

_LAGRANGE_CELL = {1: 68, 2: 70, 3: 72}  # by the cell's dimension
_LAGRANGE_SIMPLEX = {2: 69, 3: 71}
_TYPES: dict[str, np.dtype] = {"Float64": np.dtype("<f8"), "Int64": np.dtype("<i8"), "UInt8": np.dtype("u1")}
_DATA_MARK = b'<AppendedData encoding="raw">_'


def _node_order(dim: int, size: int) -> np.ndarray:
    """For each of VTK's nodes, its place in a flattened [i, j, k] array.

    We write file version 1.0, which old readers take as it is and new ones convert.
    """
    return np.ravel_multi_index(tuple(lagrange_lattice(dim, size - 1, before_vtk_9=True).T), (size,) * dim)


def _cells(snapshot: Snapshot) -> tuple[int, np.ndarray]:
    """VTK's type, and for each of its nodes [(cell,) node] the place among the cell's points."""
    dim, (_, space, size, *_) = cell_dim(snapshot), snapshot.points.shape
    if not snapshot.simplex or dim == 1:
        return _LAGRANGE_CELL[dim], _node_order(dim, size)
    nodes = simplex_lattice(dim, lattice_degree(snapshot.simplex, size))
    order, mirrored = place_of(nodes), place_of(nodes[:, [1, 0, *range(2, dim + 1)]])
    if dim == space:
        order = np.where(signed_volumes(snapshot)[:, None] < 0, mirrored, order)
    return _LAGRANGE_SIMPLEX[dim], order


def _components(values: np.ndarray) -> int:
    return 3 if values.shape[1] == 2 else values.shape[1]  # VTK's points and vectors have three


def _by_point(values: np.ndarray) -> np.ndarray:
    table = np.zeros((len(values), *values.shape[2:], _components(values)), _TYPES["Float64"])
    table[..., : values.shape[1]] = np.moveaxis(values, 1, -1)
    return table


def _document(kind: str, **attributes: str) -> tuple[xml.Element, xml.Element]:
    root = xml.Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return root, xml.SubElement(root, kind, attributes)


def _text(root: xml.Element) -> str:
    xml.indent(root)
    return '<?xml version="1.0"?>\n' + xml.tostring(root, encoding="unicode") + "\n"


def write_piece(path: Path, snapshot: Snapshot) -> None:
    cell_type, order = _cells(snapshot)
    cells, nodes = len(snapshot.points), order.shape[-1]
    points = cells * nodes
    root, grid = _document("UnstructuredGrid")
    piece = xml.SubElement(grid, "Piece", NumberOfPoints=str(points), NumberOfCells=str(cells))
    offset = 0

    def declare(parent: xml.Element, name: str, kind: str, tuples: int, components: int = 1) -> None:
        nonlocal offset
        attributes = {"type": kind, "Name": name, "NumberOfComponents": str(components)}
        xml.SubElement(parent, "DataArray", attributes, format="appended", offset=str(offset))
        offset += 8 + tuples * components * _TYPES[kind].itemsize

    first_nodes = np.arange(cells) * nodes
    topology = {
        "connectivity": ("Int64", (first_nodes[:, None] + order).ravel()),
        "offsets": ("Int64", first_nodes + nodes),
        "types": ("UInt8", np.full(cells, cell_type)),
    }
    section = xml.SubElement(piece, "Cells")
    for name, (kind, values) in topology.items():
        declare(section, name, kind, len(values))
    declare(xml.SubElement(piece, "Points"), "points", "Float64", points, 3)
    section = xml.SubElement(piece, "PointData")
    for name, values in snapshot.fields.items():
        declare(section, name, "Float64", points, _components(values))

    arrays = itertools.chain(  # one at a time, to spare memory
        (values.astype(_TYPES[kind], copy=False) for kind, values in topology.values()),
        map(_by_point, (snapshot.points, *snapshot.fields.values())),
    )
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(_text(root).removesuffix("</VTKFile>\n").encode() + _DATA_MARK)
        for array in arrays:
            file.write(array.nbytes.to_bytes(8, "little"))
            file.write(array.data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def write_frame(path: Path, snapshot: Snapshot, comm: Comm) -> None:
    """Write the pieces beside `path`, a .pvtu file, and then that file. Collective."""
    pieces = [f"{path.stem}_{rank:04d}.vtu" for rank in range(comm.size)]
    with together(comm, path):
        if len(snapshot.points):
            write_piece(path.with_name(pieces[comm.rank]), snapshot)
    cell_counts = comm.allgather(len(snapshot.points))
    with together(comm, path):
        if comm.rank == 0:
            root, grid = _document("PUnstructuredGrid", GhostLevel="0")
            section = xml.SubElement(grid, "PPoints")
            xml.SubElement(section, "PDataArray", type="Float64", NumberOfComponents="3")
            section = xml.SubElement(grid, "PPointData")
            for name, values in snapshot.fields.items():
                attributes = {"Name": name, "NumberOfComponents": str(_components(values))}
                xml.SubElement(section, "PDataArray", attributes, type="Float64")
            for piece in itertools.compress(pieces, cell_counts):
                xml.SubElement(grid, "Piece", Source=piece)
            write_text(path, _text(root))


def write_series(path: Path, frames: list[tuple[float, Path]]) -> None:
    root, collection = _document("Collection")
    for time, frame in frames:
        file = frame.relative_to(path.parent).as_posix()
        xml.SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    write_text(path, _text(root))


@dataclass(frozen=True)
class Frame:
    """The pieces of a frame that we wrote, with 3D vectors. Each is mapped from the disk while in use."""

    time: float
    pieces: list[Path]

    def __iter__(self) -> Iterator[Snapshot]:
        return (_read_piece(piece, self.time) for piece in self.pieces)

    @property
    def cell_dim(self) -> int:
        return cell_dim(next(iter(self)))


def read_last_frame(series: Path) -> Frame | None:
    """None if the .pvd file does not exist, or its last frame has no cells."""
    if not series.exists():
        return None
    last = xml.parse(series).findall("Collection/DataSet")[-1].attrib
    index = series.parent / last["file"]
    pieces = [index.parent / piece.attrib["Source"] for piece in xml.parse(index).iter("Piece")]
    frame = Frame(float(last["timestep"]), pieces)
    return frame if sum(len(piece.points) for piece in frame) else None


def _read_piece(path: Path, time: float) -> Snapshot:
    data = np.memmap(path, mode="r")
    header = data[: 1 << 16].tobytes().partition(_DATA_MARK)[0]
    root = xml.fromstring(header + b"</VTKFile>")
    declared = {array.attrib["Name"]: array.attrib for array in root.iter("DataArray")}

    def read(name: str) -> np.ndarray:
        start = len(header) + len(_DATA_MARK) + int(declared[name]["offset"]) + 8
        kind = _TYPES[declared[name]["type"]]
        count = int.from_bytes(data[start - 8 : start].tobytes(), "little") // kind.itemsize
        return np.frombuffer(data, kind, count, start)

    types = read("types")
    simplex = {number: Simplex(dim) for dim, number in _LAGRANGE_SIMPLEX.items()}.get(types[0])
    axes = 1 if simplex else {number: dim for dim, number in _LAGRANGE_CELL.items()}[types[0]]
    shape = (len(types), *[round(read("offsets")[0] ** (1 / axes))] * axes, -1)
    names = [array.attrib["Name"] for array in root.findall(".//PointData/DataArray")]
    fields = {name: np.moveaxis(read(name).reshape(shape), -1, 1) for name in ("points", *names)}
    return Snapshot(time, fields.pop("points"), fields, simplex)
