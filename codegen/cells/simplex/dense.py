"""Products of a dense table with some lines of values."""

from math import ceil

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.sums import NEGLIGIBLE, combination
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.program import Array, Program

REGISTERS = 12  # that hold a line's entries, or sums; the oldest processors have 16
MOST_LITERALS = 130  # each takes a whole vector in the cache


def multiply(
    program: Program, name: str, table: np.ndarray, source: Array, target: Array, add: bool = False
) -> None:
    """target[line][row] = table[row][column] source[line][column]"""
    table = _with_ties(table)
    is_sparse = (np.abs(table) > NEGLIGIBLE).mean() < 0.3
    if is_sparse or table.size <= MOST_LITERALS:
        with program.loop("line", range(source.shape[0])) as line:
            entries = [source.at(line, column) for column in range(table.shape[1])]
            if not is_sparse:
                entries = [program.let("entry", entry) for entry in entries]
            for row, weights in enumerate(table):
                program.store(target.at(line, row), combination(weights, entries), add)
        return
    lines = source.shape[0]
    together = lines if lines < 3 else 3 if lines % 3 == 0 or lines % 2 else 2
    for first, stop, width in _runs(lines, together):
        rows = ceil(len(table) / ceil(len(table) / (REGISTERS // max(2, width))))
        with program.loop("lines", range((stop - first) // width)) as group:
            chosen = [first + width * group + line for line in range(width)]
            for run in _runs(len(table), rows):
                _block(program, program.table(name, table.T), run, chosen, source, target, add)


def transfer(program: Program, table: np.ndarray, source: Array, target: Array, add: bool) -> None:
    multiply(program, "transfer", table, source, target, add)


def embedding(coarse: Space, fine: Space) -> np.ndarray:
    cell = Simplex(fine.dim)
    return np.linalg.solve(*(cell.bernstein(s.degree, cell.lattice(fine.degree)) for s in (fine, coarse)))


def _with_ties(table: np.ndarray) -> np.ndarray:
    """Entries that differ by round-off alone become one number, which can stay in a register."""
    values = np.sort(table, axis=None)
    firsts = values[np.append(True, np.diff(values) > 2e-14 * np.abs(values[1:]))]
    return firsts[np.searchsorted(firsts, table, side="right") - 1]


def _runs(count: int, width: int) -> list[tuple[int, int, int]]:
    """The start, the stop and the width of whole groups, and then of what is left."""
    whole = count // width * width
    return [run for run in ((0, whole, width), (whole, count, count - whole)) if run[1] > run[0]]


def _block(
    program: Program,
    table: Array,
    run: tuple[int, int, int],
    lines: list,
    source: Array,
    target: Array,
    add: bool,
) -> None:
    """Some rows of some lines at a time, whose sums stay in registers."""
    first, stop, width = run
    with program.loop("rows", range((stop - first) // width)) as group:
        rows = [first + width * group + row for row in range(width)]
        sums = program.scratch("sums", (len(rows), len(lines)))
        for columns in (range(1), range(1, table.shape[0])):
            with program.loop("column", columns) as column:
                entries = [program.let("entry", source.at(line, column)) for line in lines]
                for i, j in np.ndindex(sums.shape):
                    program.store(
                        sums.at(i, j), table.at(column, rows[i]) * entries[j], add=columns.start > 0
                    )
        for i, j in np.ndindex(sums.shape):
            program.store(target.at(lines[j], rows[i]), sums.at(i, j), add)
