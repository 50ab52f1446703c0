"""Gmsh's MSH files, in any version."""

import pickle
import re
import struct
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats import gmsh_process
from rheodg.runtime.formats.elements import FACTORS, NODE_COUNTS, Contents, Elements, index_of
from rheodg.runtime.formats.text import decode, unpacked, with_plain_line_ends, without_mark

SHAPES = {
    "Line": "line",
    "Triangle": "triangle",
    "Quadrilateral": "quad",
    "Tetrahedron": "tet",
    "Pyramid": "pyramid",
    "Prism": "prism",
    "Hexahedron": "hex",
}
HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)\S*\s+([01])\s", re.DOTALL)


def read(path: Path) -> Contents:
    data = without_mark(unpacked(path))
    if not (header := HEADER.match(data)):
        raise InputError(
            "it does not start with $MeshFormat, nor with a bracket as Fluent's files do. Save it from Gmsh "
            "as MSH 4.1 or 2.2."
        )
    data, legacy, binary = data[header.start(1) :], header[2] == b"2", header[3] == b"1"
    if not binary and b"\r" in data:
        data = with_plain_line_ends(data)
    if b"\n$EndElements" not in data:
        raise InputError("it has no complete $Elements section. Save or copy the whole mesh again.")
    found = _run_gmsh(data)

    def indices(numbers: np.ndarray) -> np.ndarray:
        return index_of(numbers.astype(np.int64), found["node numbers"].astype(np.int64))

    elements = []
    for kind in found["types"]:
        family, reference = str(found[f"family {kind}"]), found[f"reference {kind}"]
        if family != "Point":
            shape, reference = SHAPES[family], _on_unit_shape(SHAPES[family], reference)
            nodes = indices(found[f"nodes {kind}"]).reshape(-1, len(reference))
            elements.append(Elements(shape, reference, nodes, found[f"numbers {kind}"].astype(np.int64)))

    face_dim = max((block.dim for block in elements), default=0) - 1
    names = {
        int(tag): decode(name)
        for dim, tag, name in re.findall(rb'(\d)\s+(-?\d+)\s+"(.*)"', _section(data, b"PhysicalNames"))
        if int(dim) == face_dim
    }
    groups = {tag: found[f"group {dim} {tag}"] for dim, tag in found["groups"] if dim == face_dim}
    if legacy:
        sizes = {kind: len(found[f"reference {kind}"]) for kind in found["types"]}
        numbers, tags = _legacy_tags(data, sizes if binary else None).T
        # Where every tag is 0 the file has no groups. Otherwise 0 is a number like any other.
        groups = {tag: numbers[tags == tag] for tag in np.unique(tags)} if tags.any() or 0 in names else {}
    named_faces = [
        (names.get(tag) or str(tag), faces)
        for tag, members in groups.items()
        for block in elements
        if block.dim == face_dim and len(faces := block.vertices[np.isin(block.numbers, members)])
    ]

    if legacy:
        links = _legacy_periodic(data, face_dim)
    else:
        links = [pairs for key, pairs in found.items() if key.startswith(f"periodic {face_dim} ")]
    periodic = [indices(pairs[:, np.isin(pairs, found["node numbers"]).all(axis=0)]) for pairs in links]
    notices = []
    if not periodic and _section(data, b"Periodic").strip() not in (b"", b"0"):
        notices.append(
            "The file has a periodic section, which is not applied. To use it, give each side a physical "
            "group and list the pair under `periodic` in [mesh]."
        )
    return Contents(found["points"].reshape(-1, 3), elements, named_faces, periodic, notices)


def _on_unit_shape(shape: str, reference: np.ndarray) -> np.ndarray:
    """Gmsh's lines run from -1 to 1, and its pyramid has the apex above the centre."""
    if shape != "pyramid":
        is_line = np.repeat(FACTORS[shape], FACTORS[shape]) == 1
        return np.where(is_line, (reference + 1) / 2, reference)
    x, y, z = reference.T
    if len(z) not in NODE_COUNTS[shape] and np.count_nonzero(z < 1e-9) < len(np.unique(z.round(9))) ** 2:
        raise InputError("it has incomplete pyramids above order 2. Set Mesh.SecondOrderIncomplete = 0.")
    return np.column_stack([(x + 1 - z) / 2, (y + 1 - z) / 2, z])


def _run_gmsh(data: bytes) -> dict[str, np.ndarray]:
    """Gmsh runs as a script any file that is no mesh, and NAME.opt beside one: it gets a copy, alone."""
    with TemporaryDirectory(prefix="rheodg-") as folder:
        Path(folder, "mesh.msh").write_bytes(data)
        command = [sys.executable, "-P", gmsh_process.__file__]
        run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if run.returncode == 0:
            with Path(folder, "mesh.pickle").open("rb") as file:
                return {key: np.asarray(values) for key, values in pickle.load(file).items()}
    reason = (decode(run.stderr).strip().splitlines() or ["it crashed"])[-1].removeprefix("Exception: ")
    if run.returncode == gmsh_process.NO_GMSH:
        raise InputError(
            f"the gmsh package did not load ({reason}). Run `pip install gmsh`. It needs X and GL libraries; "
            "on Debian: libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1."
        )
    if reason.startswith("Could not create element"):
        raise InputError(
            f"Gmsh cannot read its type of element ({reason}). Set Mesh.SecondOrderIncomplete = 0, "
            "or mesh with a lower order."
        )
    raise InputError(f"Gmsh cannot read it ({reason}). Save or copy the whole mesh again.")


def _section(data: bytes, name: bytes) -> bytes:
    start = data.find(b"\n$" + name)
    return b"" if start < 0 else data[data.find(b"\n", start + 1) + 1 : data.find(b"$End" + name, start)]


def _legacy_periodic(data: bytes, dim: int) -> list[np.ndarray]:
    """The node numbers [original or copy, node] of each periodic entity of MSH 2.2, which Gmsh skips."""
    words = re.sub(rb"Affine.*", b"", _section(data, b"Periodic")).split()
    numbers, links = np.array(words[1:], dtype=np.bytes_).astype(np.int64), []
    while len(numbers):
        end = 4 + 2 * abs(numbers[3])
        if numbers[0] == dim:
            links.append(numbers[4:end].reshape(-1, 2).T[::-1])
        numbers = numbers[end:]
    return links


def _legacy_tags(data: bytes, sizes: dict[int, int] | None) -> np.ndarray:
    """[element, (number, physical tag)] of MSH 2.2. `sizes` gives each type's nodes, if the file is binary.

    Gmsh itself drops tag 0, and merges groups that share an elementary tag, as converted files' often do.
    """
    body = _section(data, b"Elements").partition(b"\n")[2]
    if sizes is None:
        rows = re.findall(rb"^[ \t]*(\d+)[ \t]+\d+[ \t]+[1-9]\d*[ \t]+-?(\d+)", body, re.MULTILINE)
        return np.array(rows).astype(np.int64).reshape(-1, 2)
    endian = "<" if data[:64].split(b"\n")[2].startswith(b"\x01") else ">"
    starts: list[int] = []
    word = 0
    while 4 * word + 12 <= len(body):
        kind, count, tags = struct.unpack_from(endian + "3i", body, 4 * word)
        width = 1 + tags + sizes[kind]
        if count < 0 or tags < 0:
            raise ValueError("a negative count among the elements")
        if tags:
            starts.extend(range(word + 3, word + 3 + count * width, width))
        word += 3 + count * width
    words = np.frombuffer(body, endian + "i4", len(body) // 4)
    return abs(words[np.array(starts, dtype=int)[:, None] + [0, 1]])
