"""Picard's linearization of any form: in a product, one factor follows the unknown, and the others lag."""

from dataclasses import replace
from enum import IntEnum
from functools import cache

import sympy as sp

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Field, Terminal, terminals


class _Claim(IntEnum):
    """Of a factor, to be the one that follows."""

    NONLINEAR = 0
    COEFFICIENT = 1  # affine, but it lags in the cell, as a conductivity 1 + u does
    VALUE = 2
    JUMP = 3
    SLOPE = 4


def lagged(form: Form, unknown: Field, copy: Field) -> Form:
    """The form with `copy` for the unknown in its coefficients."""
    own = {leaf for leaf in form.terminals if leaf.access.source == unknown}
    copies = {leaf: Terminal(replace(leaf.access, source=copy)) for leaf in own}
    coefficients: set[sp.Expr] = set()

    def moving(node: sp.Expr) -> list[sp.Expr]:
        return [argument for argument in node.args if argument.free_symbols & own]

    def claim(node: sp.Expr) -> _Claim:
        if isinstance(node, Terminal):
            found = _Claim.SLOPE if node.access.derivative else _Claim.VALUE
        elif node.is_Mul:
            found = max(map(claim, moving(node)))
        elif node.is_Add:
            inside = {leaf: Terminal(replace(leaf.access, exterior=False)) for leaf in terminals(node)}
            found = _Claim.JUMP if node.xreplace(inside) == 0 else min(map(claim, moving(node)))
        else:
            return _Claim.NONLINEAR
        return _Claim.COEFFICIENT if node.is_Add and _shape(node) in coefficients else found

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if node.is_Add:
            return sp.Add(*map(visit, node.args))
        if not node.is_Mul or not (factors := moving(node)):
            return node
        if claim(follower := max(factors, key=claim)) == _Claim.NONLINEAR:
            return node
        coefficients.update(_shape(f) for f in factors if f != follower and claim(follower) == _Claim.SLOPE)
        return sp.Mul(*(visit(f) if f == follower else f.xreplace(copies) for f in node.args))

    return form.map(visit)


def _shape(factor: sp.Expr) -> sp.Expr:
    """The same for all its multiples, since sympy multiplies numbers out."""
    if not factor.is_Add:
        return factor
    first = min(factor.args, key=lambda term: sp.default_sort_key(term.as_coeff_Mul()[1]))
    return sp.nfloat(factor / first.as_coeff_Mul()[0], 10)
