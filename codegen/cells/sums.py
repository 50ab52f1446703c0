"""Sums whose weights are literals, so that zeros and ones cost nothing."""

from collections.abc import Iterable

import pymbolic.primitives as p

from rheodg.codegen.lowering.program import Expression

NEGLIGIBLE = 1e-12  # table entries below this are zeros with round-off


def combination(weights: Iterable[float], terms: Iterable[Expression]) -> Expression:
    products = [
        term if abs(weight - 1) < 1e-15 else p.Product((float(weight), term))
        for weight, term in zip(weights, terms, strict=True)
        if abs(weight) > NEGLIGIBLE
    ]
    return p.Sum(tuple(products)) if len(products) > 1 else products[0] if products else 0.0
