"""The table with one row a step, and tables as CSV."""

import csv
import io
import math
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rheodg.runtime.output.files import replacing


def flatten(values: Any, prefix: str = "", into: dict[str, float] | None = None) -> dict[str, float]:
    """The numbers in nested dictionaries and lists, under their dotted paths."""
    flat = {} if into is None else into
    for key, value in values.items() if isinstance(values, dict) else enumerate(values):
        if isinstance(value, dict | list | tuple):
            flatten(value, f"{prefix}{key}.", flat)
        else:
            flat[f"{prefix}{key}"] = math.nan if value is None else value
    return flat


def _lines(table: np.ndarray) -> Iterable[bytes]:
    for row in table:
        yield (",".join([repr(value).removesuffix(".0") for value in row.tolist()]) + "\n").encode()


def write_table(path: Path, columns: Sequence[str], table: np.ndarray) -> None:
    header = io.StringIO()
    csv.writer(header).writerow(columns)  # with CRLF, so that both characters get a name quoted
    with replacing(path) as partial, partial.open("wb") as file:
        file.write((header.getvalue().removesuffix("\r\n") + "\n").encode())
        file.writelines(_lines(table))


def read_table(path: Path) -> dict[str, np.ndarray]:
    """The columns of a table that we wrote, without a last row that is still being written."""
    text = io.StringIO(path.read_bytes().rpartition(b"\n")[0].decode("utf-8-sig"), newline="")
    columns, *rows = csv.reader(text)
    return dict(zip(columns, np.array(rows, float).reshape(len(rows), len(columns)).T, strict=True))


class History:
    """A column that a row lacks, as when a resumed case has another probe, is NaN there."""

    def __init__(self, columns: Sequence[str] = ("time",), table: np.ndarray | None = None) -> None:
        self.columns = dict.fromkeys(columns)  # an ordered set
        self._values = array("d", b"" if table is None else table.astype(float).tobytes())
        self._saved_rows: int | None = None  # None: the file's header is not ours

    def __len__(self) -> int:
        return len(self._values) // len(self.columns)

    def table(self, start: int = 0) -> np.ndarray:
        return np.array(self._values[start * len(self.columns) :]).reshape(-1, len(self.columns))

    def as_dict(self) -> dict[str, np.ndarray]:
        return dict(zip(self.columns, self.table().T.copy(), strict=True))

    def append(self, row: dict[str, float]) -> None:
        if not row.keys() <= self.columns.keys():
            table = self.table()
            self.columns.update(dict.fromkeys(row))
            padding = np.full((len(table), len(self.columns) - table.shape[1]), np.nan)
            self._values = array("d", np.hstack([table, padding]).tobytes())
            self._saved_rows = None
        self._values.extend([row.get(column, math.nan) for column in self.columns])

    def save(self, path: Path) -> None:
        """Bring the file up to date. If that fails, it still ends with a whole row."""
        if self._saved_rows is None or not path.exists():
            write_table(path, list(self.columns), self.table())
        else:
            with path.open("ab", buffering=0) as file:
                size = file.tell()
                rest = b"".join(_lines(self.table(self._saved_rows)))
                try:
                    while rest:
                        rest = rest[file.write(rest) :]
                except OSError:
                    file.truncate(size)
                    raise
        self._saved_rows = len(self)
