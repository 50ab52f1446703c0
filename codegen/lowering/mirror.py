"""A face as the cell on its other side sees it, so that one visit can serve both cells."""

from dataclasses import replace
from functools import cache

import sympy as sp

from rheodg.codegen.language.form import Form
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import NORMAL, Stored, Terminal, terminals


def has_mirror(form: Form) -> bool:
    """Whether one cell knows all that the other's integrand reads. Places differ across a periodic face."""
    stored = [t.access.source for t in terminals(form.face) if isinstance(t.access.source, Stored)]
    return all(s.parity for s in stored) and not (form.face.has(*COORDINATES) or any(form.stored_in("face")))


def seen_from_outside(fluxes: dict[Terminal, sp.Expr], odd: set[sp.Symbol]) -> dict[Terminal, sp.Expr]:
    """The fluxes of the other cell's test function. The symbols in `odd` turn with the normal."""

    @cache
    def mirror(node: sp.Basic) -> tuple[int, sp.Basic]:
        """Keeps the sign apart, so that a jump or a mean stays the same expression and is computed once."""
        if isinstance(node, Terminal):
            access = node.access
            if isinstance(access.source, Stored):
                return access.source.parity, node
            other = Terminal(replace(access, exterior=not access.exterior))
            return -1 if access.derivative == NORMAL else 1, other
        if not node.args:
            return -1 if node in odd else 1, node
        parts = list(map(mirror, node.args))
        if node.is_Mul:
            return sp.prod(sign for sign, _ in parts), sp.Mul(*(part for _, part in parts))
        arguments = [part if sign > 0 else -part for sign, part in parts]
        if node.is_Add and {-argument for argument in arguments} == set(node.args):
            return -1, node
        return 1, node.func(*arguments)

    mirrored = ((*mirror(test), *mirror(flux)) for test, flux in fluxes.items())
    return {test: turn * sign * flux for turn, test, sign, flux in mirrored}
