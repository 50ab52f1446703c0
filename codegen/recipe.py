"""Names a kernel without building it, so that a warm start needs neither its form nor loopy."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from rheodg.codegen.form import Form
from rheodg.codegen.terminals import Terminal

Kind = Literal["action", "add", "diagonal", "modal_diagonal"]


@dataclass(frozen=True)
class FormRecipe:
    """A kernel of the form `function(*arguments)`. `add` is the action, added to the result."""

    function: Callable[..., Form]
    arguments: tuple[Hashable, ...]
    kind: Kind = "action"
    cells_only: bool = False  # as on the continuous levels of multigrid
    points: int = 0  # in place of the form's own
    block: bool = False  # see `Form.block`

    @property
    def name(self) -> str:
        suffix = "" if self.kind in ("action", "add") else f"_{self.kind}"
        return self.function.__name__ + "_cells" * self.cells_only + "_block" * self.block + suffix

    def form(self) -> Form:
        form = self.function(*self.arguments)
        form = replace(form, points=self.points) if self.points else form
        form = form.block() if self.block else form
        return replace(form, face=sp.S.Zero, boundary=sp.S.Zero) if self.cells_only else form

    def describe(self) -> str:
        points = f", points = {self.points}" * bool(self.points)
        return f"{self.name}({', '.join(map(_spell, self.arguments))}): {self.kind}{points}"


@dataclass(frozen=True)
class ProgramRecipe:
    """The kernel that the function `path` in the package `kernels` writes, given options and arguments."""

    path: str
    arguments: tuple[Hashable, ...] = ()

    @property
    def name(self) -> str:
        return self.path.partition(".")[2]

    def describe(self) -> str:
        return f"{self.name}({', '.join(map(_spell, self.arguments))})"


Recipe = FormRecipe | ProgramRecipe


def recipe(function: Callable[..., Form], *arguments: Hashable, kind: Kind = "action") -> FormRecipe:
    return FormRecipe(function, arguments, kind)


def _spell(value: object) -> str:
    """Text that tells any two arguments apart."""
    if isinstance(value, Form):
        parts = (value.cell, value.face, value.boundary, value.points, value.stores)
        sources = dict.fromkeys(terminal.access.source for terminal in value.terminals)
        return f"Form({', '.join(map(_spell, parts))}; {', '.join(map(repr, sources))})"
    if isinstance(value, sp.Basic) and not isinstance(value, Terminal):
        return str(sp.sstr(value, full_prec=True))
    return repr(value)
