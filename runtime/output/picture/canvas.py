"""A sheet of pixels to draw on. Every run ends with a picture, and matplotlib would take seconds for it."""

import struct
import zlib
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rheodg.runtime.output.picture.colours import BLACK, Colour

_PIXELS_PER_POINT = 110 / 72
_FINER = 3  # Pillow's lines have hard edges, so they are drawn larger and scaled down
_ROWS_AT_ONCE = 32


class Box(NamedTuple):
    """In pixels from the top left."""

    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height

    def column(self, share: float) -> int:
        return self.left + round(share * (self.width - 1))

    def row(self, share: float) -> int:
        """The share counts upwards."""
        return self.bottom - 1 - round(share * (self.height - 1))


@cache
def _font(size: float, bold: bool) -> ImageFont.FreeTypeFont:
    """The one that matplotlib brings, which need not be imported for it."""
    folder = Path(getattr(find_spec("matplotlib"), "origin", "")).parent / "mpl-data" / "fonts" / "ttf"
    file = folder / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf")
    # Repackagers of matplotlib leave it to the system, where Pillow finds a font by its name.
    name = file if file.exists() else file.name
    return ImageFont.truetype(name, round(size * _PIXELS_PER_POINT), layout_engine=ImageFont.Layout.BASIC)


def text_width(text: str, size: float = 9) -> int:
    return round(_font(size, False).getlength(text))


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.width, self._pixels = width, np.full((height, width, 3), 255, np.uint8)

    def paste(self, box: Box, image: np.ndarray) -> None:
        """An image [row, column, red green blue], scaled to the box."""
        if image.shape[:2] != (box.height, box.width):
            image = np.asarray(Image.fromarray(image).resize(box[2:], Image.Resampling.BILINEAR))
        self._pixels[box.top : box.bottom, box.left : box.right] = image

    def fill(self, box: Box, colour: Colour, opacity: float = 1.0) -> None:
        part = self._pixels[box.top : box.bottom, max(box.left, 0) : box.right]
        part[:] = colour if opacity == 1 else np.rint(part + opacity * (colour - part.astype(int)))

    def ink(self, left: int, top: int, cover: np.ndarray, colour: Colour, opacity: float = 1.0) -> None:
        """`cover` [row, column] runs from 0 to 255. What lies beyond the sheet is lost."""
        cover, left, top = cover[max(-top, 0) :, max(-left, 0) :], max(left, 0), max(top, 0)
        part = self._pixels[top : top + len(cover), left : left + cover.shape[1]]
        where = np.divmod(np.flatnonzero(cover[: len(part), : part.shape[1]] > 0), max(part.shape[1], 1))
        under = part[where].astype(int)
        part[where] = np.rint(under + opacity / 255 * cover[where][:, None] * (colour - under))

    def write(
        self,
        x: int,
        y: int,
        text: str,
        anchor: str = "ls",
        size: float = 9,
        colour: Colour = BLACK,
        bold: bool = False,
        upwards: bool = False,
    ) -> None:
        """`anchor` is Pillow's: left, middle or right, then the baseline (s) or the middle."""
        left, top, cover = _lettering(text, anchor, size, bold)
        if upwards:
            left, top, cover = top, -left - cover.shape[1], np.rot90(cover)
        self.ink(x + left, y + top, cover, colour)

    def stroke(
        self, box: Box, lines: Iterable[np.ndarray], colour: Colour, width: float, opacity: float = 1.0
    ) -> None:
        """Lines [point, right or down] from the box's corner, cut off at its edges. A lone point is a dot."""
        cover = Image.new("L", (_FINER * box.width, _FINER * box.height))
        pen, thickness = ImageDraw.Draw(cover), round(_FINER * width)
        for line in lines:
            points = (_FINER * line).ravel().tolist()
            if len(line) == 1:
                pen.circle(points, 1.5 * thickness, 255)
            else:
                pen.line(points, 255, thickness)
        self.ink(box.left, box.top, np.asarray(cover.reduce(_FINER)), colour, opacity)

    def png(self) -> bytes:
        """Each row is stored as its difference from the one above. Pillow tries five filters on each row,
        which takes three times as long."""
        height = len(self._pixels)
        rows, packer = self._pixels.reshape(height, -1), zlib.compressobj(1)
        packed = [packer.compress(b"\0" + rows[0].tobytes())]
        for start in range(0, height - 1, _ROWS_AT_ONCE):
            changes = np.diff(rows[start : start + _ROWS_AT_ONCE + 1], axis=0)
            packed.append(packer.compress(np.insert(changes, 0, 2, axis=1).data))
        chunks = [
            b"IHDR" + struct.pack(">IIBBBBB", self.width, height, 8, 2, 0, 0, 0),
            b"".join([b"IDAT", *packed, packer.flush()]),
            b"IEND",
        ]
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
            for chunk in chunks
        )


@lru_cache(256)
def _lettering(text: str, anchor: str, size: float, bold: bool) -> tuple[int, int, np.ndarray]:
    """The corner from the anchor, and the cover."""
    font = _font(size, bold)
    left, top, right, bottom = map(int, font.getbbox(text, anchor=anchor))
    cover = Image.new("L", (right - left + 1, bottom - top + 1))
    ImageDraw.Draw(cover).text((-left, -top), text, 255, font, anchor)
    return left, top, np.asarray(cover)
