"""A form's diagonal has a coefficient for each pair of a test and a trial derivative."""

from collections import defaultdict

import sympy as sp

from rheodg.codegen.language.terminals import terminals
from rheodg.codegen.lowering.flux import Flux, coefficients

Orders = tuple[int, ...]  # for each direction, how many of the two factors are differentiated along it


def pairs(flux: Flux, directions: tuple[str, ...]) -> Flux:
    found: dict[tuple[Orders, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for test, value in flux.inlined().items():
        trials = [terminal for terminal in terminals(value) if terminal.is_field]
        for trial, coefficient in coefficients(value, trials).items():
            if trial.access.component == test.access.component and not trial.access.exterior:
                pair = [test.access.derivative, trial.access.derivative]
                found[tuple(map(pair.count, directions)), test.access.component] += coefficient
    return Flux((), dict(found))
