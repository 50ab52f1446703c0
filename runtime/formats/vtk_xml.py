"""The arrays in VTK's XML files. meshio reads no polygonal data, and the vtk package is very large."""

import lzma
import re
import zlib
from base64 import b64decode
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.formats.text import without_mark

EXPANDERS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


class VtkFile:
    """One piece of an unstructured grid or of polygonal data. An array is decoded when it is asked for."""

    def __init__(self, path: Path) -> None:
        # What is appended may be raw bytes, which are no XML.
        head, appended, tail = without_mark(path.read_bytes()).lstrip().partition(b"<AppendedData")
        options, _, self._appended = tail.partition(b"_")
        self._is_raw = b"raw" in options
        self._root = ElementTree.fromstring(head + b"</VTKFile>" if appended else head)
        self.version = float(self._root.get("version", "0.1"))
        self._piece, *others = self._root.findall("*/Piece")
        if others:
            raise InputError("it is in several pieces. Merge them; in ParaView, with Clean to Grid.")

    def points(self) -> np.ndarray:
        """[point, 3]"""
        if not (count := int(self._piece.attrib["NumberOfPoints"])):
            return np.zeros((0, 3))
        array = self._piece.findall("Points/DataArray")[0]
        points = self._values(array).reshape(count, int(array.get("NumberOfComponents", 3)))
        return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])

    def scalars(self, section: str) -> dict[str, str]:
        """The names and types of the arrays that have one number an entry."""
        return {
            array.get("Name", ""): array.attrib["type"]
            for array in self._piece.findall(f"{section}/DataArray")
            if int(array.get("NumberOfComponents") or 1) == 1
            and re.match("U?Int|Float", array.attrib["type"])
        }

    def integers(self, section: str, name: str) -> np.ndarray:
        arrays = self._piece.findall(f"{section}/DataArray")
        return self._values({array.get("Name", ""): array for array in arrays}[name]).astype(np.int64)

    def cells(self, section: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each length of cell in a section such as Cells or Polys: their places, and [cell, point]."""
        if not (count := int(self._piece.get(f"NumberOf{section}", 0))):
            return []
        points, ends = self.integers(section, "connectivity"), self.integers(section, "offsets")
        lengths = np.diff(ends.reshape(count), prepend=0)
        groups = [(np.flatnonzero(lengths == length), length) for length in np.unique(lengths)]
        return [(places, points[ends[places, None] + np.arange(-length, 0)]) for places, length in groups]

    def _values(self, array: ElementTree.Element) -> np.ndarray:
        kind, form = self._type(array.attrib["type"]), array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            return np.array(text.split(), dtype=kind)
        if form == "binary":
            return np.frombuffer(self._unpack(_from_base64(text.encode())), kind)
        start = int(array.attrib["offset"])
        offsets = (int(other.attrib["offset"]) for other in self._root.findall(".//*[@offset]"))
        data = self._appended[start : min((offset for offset in offsets if offset > start), default=None)]
        return np.frombuffer(self._unpack(data if self._is_raw else _from_base64(data)), kind)

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(
            ">" if self._root.get("byte_order") == "BigEndian" else "<"
        )

    def _unpack(self, data: bytes) -> bytes:
        """The header has the count of bytes; or that of blocks, two sizes, and each block's packed size."""
        word, compressor = self._type(self._root.get("header_type", "UInt32")), self._root.get("compressor")
        count = int(np.frombuffer(data, word, 1)[0])
        if not compressor:
            return np.frombuffer(data, np.uint8, count, word.itemsize).tobytes()
        if compressor not in EXPANDERS:
            raise InputError(f"it is packed by {compressor}. Save it with zlib, LZMA or no compression.")
        ends = np.cumsum([(3 + count) * word.itemsize, *np.frombuffer(data, word, 3 + count)[3:].tolist()])
        return b"".join(EXPANDERS[compressor](data[start:end]) for start, end in zip(ends, ends[1:]))


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, with padding between them."""
    return b"".join(map(b64decode, re.findall(rb"[^=]+=*", b"".join(text.partition(b"<")[0].split()))))
