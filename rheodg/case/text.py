"""Reads text and TOML files in the encodings that editors and spreadsheets save."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from rheodg.runtime.errors import InputError

MAX_CASE_BYTES = 2**20

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\ud800-\udfff]")
_TOML_HINTS = {
    "[\xa0\u2000-\u200b\u202f]": "replace the no-break or other special space, shown as ?, with a plain one",
    "[“”‘’„]": "use straight quotes",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r'"[^"]*\\': "write paths with / in place of \\",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point",
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "put a digit on both sides of a decimal point",
    r"=\s*[^\s\"'\[{]": "put words and expressions in double quotes",
}


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with \\n line ends.

    Bytes of a legacy code page stay undecoded, as lone surrogates: in comments and titles they do no harm.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file")
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if len(data) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes // 2**20} MB; is it the right file?")
    encoding = _encoding(data)
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("is not a text file; save it as plain text in UTF-8")
    return re.sub("\r+\n|\r", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:2].count(0) == 1:  # UTF-16 without a mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_CASE_BYTES)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_line_and_hint(text, str(error))}") from None
    if _UNDECODED.search(text) and data != _without_undecoded_bytes(text):
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if _UNDECODED.search(line.partition("#")[0])), "?")
        raise InputError(f"line {number} has a letter in an unknown code page; save the file as UTF-8")
    return data


def _without_undecoded_bytes(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(_UNDECODED.sub("?", text))
    except ValueError:
        return None


def _line_and_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip(" \t").expandtabs(1)[:100]
    hints = [hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line.partition("#")[0])]
    if "overwrite" in message or "twice" in message:
        hints = ["give each key and table once"]
    line = "".join(letter if letter.isprintable() else "?" for letter in line)
    return "".join(f"\n  {part}" for part in [line, *hints[:1]] if part)
