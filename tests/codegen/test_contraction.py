"""Contractions along a line, evaluated as they are written, against the product with their table."""

import numpy as np
import pymbolic.primitives as p
import pytest
from pymbolic import evaluate

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.contraction import contract


class Calculator:
    """Stands in for a program, and counts the multiplications."""

    def __init__(self):
        self.values, self.products = {}, 0

    def value(self, expression):
        self.products += count_products(expression)
        return evaluate(expression, self.values)

    def let(self, name, expression):
        name = f"{name}_{len(self.values)}"
        self.values[name] = self.value(expression)
        return p.Variable(name)


def count_products(node):
    if isinstance(node, p.Sum):
        return sum(map(count_products, node.children))
    return int(isinstance(node, p.Product) and abs(abs(node.children[0]) - 1) > 1e-14)


def products_taken(*blocks):
    calculator, random = Calculator(), np.random.default_rng(0)
    lines = [random.normal(size=block.shape[1]) for block in blocks]
    names = [[calculator.let("entry", float(entry)) for entry in line] for line in lines]
    table = np.hstack(blocks)
    found = list(map(calculator.value, contract(calculator, table, names)))
    assert np.abs(found - table @ np.concatenate(lines)).max() <= 1e-13 * np.abs(table).max()
    return calculator.products


@pytest.mark.parametrize("count", range(1, 13))
def test_each_kind_of_table_gives_its_product(count):
    slopes, (points, weights) = tables.collocation_slopes(count), tables.gauss(count)
    value, outward = tables.traces(count)
    finer = tables.values(points, tables.gauss(count + 1)[0])
    for table in (slopes, slopes.T, finer, finer.T, tables.modes(count), np.vstack([value, outward])):
        products_taken(table)
    for in_cell in (slopes.T * weights, slopes.T * weights @ slopes):
        products_taken(in_cell, value.T, outward.T)
    products_taken(np.random.default_rng(1).normal(size=(count + 2, count)))


@pytest.mark.parametrize("half", range(2, 7))
def test_a_derivative_spends_nothing_on_constants(half):
    """The even and odd blocks have half x half entries each, and one of them has a rank that is one less."""
    slopes = tables.collocation_slopes(2 * half)
    assert products_taken(slopes) == products_taken(slopes.T) == half * half + half * (half - 1)
