"""Sum factorization: one-dimensional contractions with their tables as literals, and sweeps of them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, groupby, pairwise

import numpy as np
import pymbolic.primitives as p

from rheodg.codegen.cells.sums import NEGLIGIBLE, combination
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.program import Array, Expression, Program


def contract(program: Program, table: np.ndarray, lines: Sequence[Sequence[Expression]]) -> list[Expression]:
    """The table times the joined lines. Mirror symmetry halves the products (even-odd decomposition)."""
    blocks = np.split(table, np.cumsum([len(line) for line in lines])[:-1], axis=1)
    folded = [_fold(block) for block in blocks]
    if _cost(np.hstack(folded)) + sum(len(line) // 2 * 2 for line in lines) > _cost(table):
        entries = [("entry", entry) for line in lines for entry in line]
        return _products(program, table, _named(program, table, entries))
    parts = [
        _by_differences(program, block, _named(program, block, _even_and_odd(line)))
        for block, line in zip(folded, lines, strict=True)
    ]
    halves, terms = zip(*parts, strict=True)
    return _products(program, np.hstack(halves), list(chain(*terms)))


def _named(program: Program, table: np.ndarray, entries: list[tuple[str, Expression]]) -> list[Expression]:
    """Gives a variable to each entry that the table uses."""
    return [
        program.let(name, value) if _count(column) and not isinstance(value, p.Variable) else value
        for (name, value), column in zip(entries, table.T, strict=True)
    ]


def _by_differences(program: Program, folded: np.ndarray, terms: list) -> tuple[np.ndarray, list[Expression]]:
    """A derivative is blind to constants, so the differences of the even parts do, with a column less."""
    half, has_middle = divmod(len(terms), 2)
    sums = folded[:, :half].cumsum(axis=1)
    if has_middle or _count(sums[:, -1]) or _count(folded[:, half - 1]) < half:
        return folded, terms
    differences = [program.let("difference", _minus(*pair)) for pair in pairwise(terms[:half])]
    return np.hstack([sums[:, :-1], folded[:, half:]]), differences + terms[half:]


def _products(program: Program, table: np.ndarray, terms: list[Expression]) -> list[Expression]:
    """Test functions add up to one. So the rows often have a short sum, which gives the last of them."""
    results: list[Expression] = [None] * len(table)
    found: list[Expression] = []
    pairs, total = list(_pairs(table)), table.sum(axis=0)
    shares = np.array([1 if partner is None else 2 for _, partner in pairs])
    for row, partner in pairs:
        mean = table[row] if partner is None else (table[row] + table[partner]) / 2
        if len(found) == len(pairs) - 1 and _count(total) + len(found) < _count(mean):
            same = combination(np.append(total, -shares[:-1]) / shares[-1], terms + found)
        else:
            same = combination(mean, terms)
        if partner is None:
            results[row] = same
        else:
            same = program.let("symmetric", same)
            opposite = program.let("antisymmetric", combination((table[row] - table[partner]) / 2, terms))
            results[row], results[partner] = combination((1, 1), (same, opposite)), _minus(same, opposite)
        found.append(same)
    return results


def _count(entries: np.ndarray) -> int:
    return int((np.abs(entries) > NEGLIGIBLE).sum())


def _minus(left: Expression, right: Expression) -> Expression:
    return combination((1, -1), (left, right))


def _fold(block: np.ndarray) -> np.ndarray:
    half = block.shape[1] // 2
    left, right = block[:, :half], block[:, ::-1][:, :half]
    return np.hstack([(left + right) / 2, block[:, half : block.shape[1] - half], (left - right) / 2])


def _even_and_odd(line: Sequence[Expression]) -> list[tuple[str, Expression]]:
    half = len(line) // 2
    even = [("even", p.Sum((line[i], line[-1 - i]))) for i in range(half)]
    middle = [("middle", entry) for entry in line[half : len(line) - half]]
    return even + middle + [("odd", _minus(line[i], line[-1 - i])) for i in range(half)]


def _pairs(table: np.ndarray) -> Iterator[tuple[int, int | None]]:
    """Each row with another that has the same entries but for some signs, if there is one."""
    left = list(range(len(table)))
    while left:
        row = left.pop(0)
        for other in left:
            same, opposite = (np.abs(table[row] + sign * table[other]) > NEGLIGIBLE for sign in (1, -1))
            if same.any() and opposite.any() and not (same & opposite).any():
                left.remove(other)
                yield row, other
                break
        else:
            yield row, None


def _cost(table: np.ndarray) -> int:
    return sum(_count(table[row]) + 2 * (partner is not None) for row, partner in _pairs(table))


def line(array: Array, axis: int, others: Sequence[Expression]) -> list[Expression]:
    """The entries of an array along one axis."""
    return [array.at(*others[:axis], i, *others[axis:]) for i in range(array.shape[axis] or 0)]


def runs(components: Iterable[int]) -> list[range]:
    """Consecutive components, so that one loop serves each run."""
    groups = [
        [c for _, c in group] for _, group in groupby(enumerate(sorted(components)), lambda e: e[1] - e[0])
    ]
    return [range(group[0], group[-1] + 1) for group in groups]


@contextmanager
def lines_along(program: Program, shape: Sequence[int | None], axis: int) -> Iterator[tuple[Expression, ...]]:
    others = [a for a in range(len(shape)) if a != axis]
    with program.loops(["ijk"[a] for a in others], [shape[a] or 0 for a in others]) as indices:
        yield indices


def sweep(
    program: Program, table: np.ndarray, axis: int, source: Array, target: Array, add: bool = False
) -> None:
    with lines_along(program, source.shape, axis) as others:
        results = contract(program, table, [line(source, axis, others)])
        for entry, result in zip(line(target, axis, others), results, strict=True):
            program.store(entry, result, add)


def transform(program: Program, table: np.ndarray, source: Array, target: Array, add: bool = False) -> None:
    """Applies the table along every axis."""
    dim = len(source.shape)
    for axis in range(dim - 1):
        partial = program.scratch(
            "partial", (len(table),) * (axis + 1) + (table.shape[1],) * (dim - axis - 1)
        )
        sweep(program, table, axis, source, partial)
        source = partial
    sweep(program, table, dim - 1, source, target, add)


def transfer(program: Program, table: np.ndarray, source: Array, target: Array, add: bool) -> None:
    with program.loop("c", range(source.shape[0])) as c:
        transform(program, table, source.part(c), target.part(c), add)


def embedding(coarse: Space, fine: Space) -> np.ndarray:
    return tables.values(*(tables.nodes(space.nodes, space.degree + 1) for space in (coarse, fine)))
