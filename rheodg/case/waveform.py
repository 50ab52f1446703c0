"""Reads a CSV file of time and flow rate, as spreadsheets and instruments save it."""

import csv
import re
from pathlib import Path

import numpy as np

from rheodg.case.messages import shown, within
from rheodg.case.text import read_text
from rheodg.runtime.errors import InputError
from rheodg.runtime.schemes.problem import Waveform

MAX_BYTES = 2**24
SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_TIME_HEADER = re.compile(r"(t|time)(\b|_)", re.IGNORECASE)
# A spreadsheet's #DIV/0! or ##### in the first column starts no comment.
_COMMENT = re.compile(r"""\s*#(?![A-Z#¡¿][^\s,;|a-z]*[ ]*[,;|\t][ "]*[-+.,]*\d)""")
_DELIMITERS = ";\t| ,"  # the comma is last, since it may be a decimal one

Row = tuple[int, list[str]]  # a line's number and its cells


def read_waveform(path: Path) -> Waveform:
    with within(str(path)):
        lines = enumerate(read_text(path, MAX_BYTES).replace("−", "-").split("\n"), 1)
        filled = [(n, line) for n, line in lines if line.strip() and not _COMMENT.match(line)]
        delimiter = _delimiter([line for _, line in filled[-200:]])
        header, rows = _split([(n, cells) for n, line in filled if any(cells := _cells(line, delimiter))])
        table = _numbers(rows)
        if [bool(_TIME_HEADER.match(name)) for name in header] == [False, True]:
            table = table[:, ::-1]
        times, values = table.T
        for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
            raise InputError(
                f"line {rows[row][0]}: the time {times[row]:g} does not follow {times[row - 1]:g}; "
                "the first column must hold rising times"
            )
        return Waveform(times.copy(), values.copy())


def _delimiter(lines: list[str]) -> str:
    """The one that gives the most samples or, if none gives any, the most numbers."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [_cells(line, delimiter) for line in lines]
        samples = sum(map(_is_sample, rows))
        return samples, 0 if samples else sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row)

    return max(_DELIMITERS, key=merit)


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones."""
    try:
        cells = next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [text for cell in cells if (text := cell.strip().strip("'"))]


def _is_sample(cells: list[str]) -> bool:
    # "0, 1" and "0 ,1" are split at the comma, not at the space beside it.
    return len(cells) > 1 and all(_NUMBER.fullmatch(cell) and cell.strip(",") == cell for cell in cells)


def _split(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header, if any, and the samples. Titles may stand above the header."""
    first = next((index for index, (_, cells) in enumerate(rows) if _is_sample(cells[:2])), len(rows))
    # A number in the row above makes it a damaged sample, not a header to be skipped.
    while first and len(cells := rows[first - 1][1]) <= 2 and any(map(_NUMBER.fullmatch, cells)):
        first -= 1
    for number, cells in rows[first:]:
        if len(cells) != 2 or not _is_sample(cells):
            raise InputError(
                f"line {number} holds {shown(cells)}; each line below the header must hold two plain "
                "numbers, the time and the flow rate, without units, thousands separators or further columns"
            )
    if len(rows) - first < 2:
        raise InputError("needs at least two lines that each hold a time and a flow rate")
    return (rows[first - 1][1] if first else []), rows[first:]


def _numbers(rows: list[Row]) -> np.ndarray:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    has_points = any("." in cell for _, cells in rows for cell in cells)
    if commas and (has_points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        number, cell = commas[0]
        raise InputError(
            f"line {number}: the comma in {shown(cell)} could mark decimals or thousands; "
            "write every number with a decimal point and no separator"
        )
    spelling = str.maketrans(",dD", ".ee")
    table = np.array([[float(cell.translate(spelling)) for cell in cells] for _, cells in rows])
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1))[:1]:
        raise InputError(f"line {rows[row][0]} holds a number that is too large")
    return table
