"""Abaqus input files. meshio drops their surfaces, element numbers and instance positions."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats.elements import (
    MIDPOINTS,
    NODE_COUNTS,
    Contents,
    Elements,
    faces_of,
    index_of,
    reference_nodes,
)
from rheodg.runtime.formats.text import decode, without_mark

# The number in a type's name counts its nodes.
FAMILIES = {
    r"(?:[A-Z]*C|F)3D(\d+)": ("tet", "pyramid", "prism", "hex"),
    r"(?:CP[SE]G?|[A-Z]*C2D|F2D|D?CAX|(?:SF)?M3D|R3D|STRI|D?S)(\d)": ("triangle", "quad"),
    r"(?:T[23]D|R2D)(\d)": ("line",),
}
NODE_ORDER = MIDPOINTS | {"hex": "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"}
SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tet": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "prism": "012 354 0341 1452 2530",
    "hex": "0123 4765 0451 1562 2673 3740",
}
FLATTEN = 'Write one flat file; in Abaqus/CAE, tick "Do not use parts and assemblies in input files".'


def read(path: Path) -> Contents:
    keywords = list(_keywords(decode(without_mark(path.read_bytes()))))

    def given(wanted: str) -> list[tuple[dict[str, str], str]]:
        return [(options, body) for keyword, options, body in keywords if keyword == wanted]

    if given("INCLUDE") or any("INPUT" in options for options, _ in given("NODE") + given("ELEMENT")):
        raise InputError("it includes other files, which are not followed. Paste them into it.")
    if len(given("INSTANCE")) > 1 or len(given("PART")) > 1:
        raise InputError(f"it has several parts or instances. {FLATTEN}")

    rows = [row for _, body in given("NODE") for row in _rows(body)]
    node_numbers = np.array([row[0] for row in rows], dtype=np.int64)
    points = np.array([[*(x or "0" for x in row[1:]), "0", "0"][:3] for row in rows], float).reshape(-1, 3)
    for _, body in given("INSTANCE"):
        points = _place(points, [np.array(row, dtype=float) for row in _rows(body)])

    elements = []
    sets: dict[str, list[np.ndarray]] = {}  # by upper-case name: Abaqus ignores the case
    for options, body in given("ELEMENT"):
        shape, count = _element_type(options["TYPE"].upper())
        table = np.array(body.replace(",", " ").split(), dtype=np.int64).reshape(-1, 1 + count)
        nodes = index_of(table[:, 1:], node_numbers)
        if (shape, count) == ("line", 3):
            nodes = nodes[:, [0, 2, 1]]
        elements.append(Elements(shape, reference_nodes(shape, count, NODE_ORDER), nodes, table[:, 0]))
        sets.setdefault(options.get("ELSET", "").upper(), []).append(table[:, 0])
    known = np.concatenate([np.zeros(0, int), *(block.numbers for block in elements)])

    def members(words: list[str]) -> np.ndarray:
        words = [word.upper() if word.upper() in sets else word.upper().split(".")[-1] for word in words]
        named = [part for word in words if word and not word.isdigit() for part in sets[word]]
        return np.concatenate([np.array([word for word in words if word.isdigit()], np.int64), *named])

    for options, body in given("ELSET"):
        parts = sets.setdefault(options["ELSET"].upper(), [])
        if "GENERATE" in options:
            for first, last, step in (map(int, [*row, "1"][:3]) for row in _rows(body)):
                parts.append(known[(first <= known) & (known <= last) & ((known - first) % step == 0)])
        else:
            parts.append(members([word for row in _rows(body) for word in row]))

    dim = max((block.dim for block in elements), default=0)
    named_faces, notices = [], []
    for options, body in given("SURFACE"):
        name, rows = options["NAME"], _rows(body)
        sided = [row for row in rows if re.fullmatch(r"[SE]\d", row[-1].upper()) and len(row) == 2]
        if len(sided) < len(rows) or not rows:
            notices.append(
                f"Of the surface {name!r}, only what is given by element and side (S1...) is read."
            )
        for side in sorted({int(row[1][1]) for row in sided}):
            numbers = members([row[0] for row in sided if int(row[1][1]) == side])
            for block in (block for block in elements if block.dim == dim > 1):
                parts = faces_of(block, numbers, np.full(len(numbers), side), SIDES)
                named_faces += [(name, some) for some in parts]
    # Without surfaces, sets of face elements name the boundary. Gmsh writes its groups as *ELSET.
    for keyword in ("ELSET", "ELEMENT"):
        named_faces = named_faces or [
            (name, faces)
            for name in dict.fromkeys(options["ELSET"] for options, _ in given(keyword) if "ELSET" in options)
            for block in elements
            if block.dim == dim - 1 and len(faces := block.vertices[np.isin(block.numbers, members([name]))])
        ]
    return Contents(points, elements, named_faces, notices=notices)


def _keywords(text: str) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each keyword with its options and the text of its data lines."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", re.sub(r"\r\n?", "\n", text))
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, body = section.partition("\n")
        while head.rstrip().endswith(",") and "=" in body.partition("\n")[0]:
            more, _, body = body.partition("\n")
            head += more
        keyword, *words = _rows(head)[0]
        pairs = (word.partition("=") for word in words)
        yield keyword.upper(), {key.strip().upper(): value.strip() for key, _, value in pairs}, body


def _rows(body: str) -> list[list[str]]:
    lines = (line.rstrip(", \t") for line in body.replace('"', "").splitlines())
    return [[word.strip() for word in line.split(",")] for line in lines if line]


def _element_type(name: str) -> tuple[str, int]:
    for pattern, shapes in FAMILIES.items():
        for shape in shapes:
            if (match := re.match(pattern, name)) and int(match[1]) in NODE_COUNTS[shape]:
                return shape, int(match[1])
    raise InputError(f"it has elements of type {name}. Save continuum elements, such as C3D8 or CPS4.")


def _place(points: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    """An instance's translation, and then its rotation in degrees about the axis between two points."""
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        start, axis, angle = rows[1][:3], rows[1][3:6] - rows[1][:3], rows[1][6]
        rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
        points = start + rotation.apply(points - start)
    return points
