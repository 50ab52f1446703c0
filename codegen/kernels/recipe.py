"""Names a kernel without building it, so that a warm start needs neither its form nor loopy."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from functools import lru_cache
from typing import Literal

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.revolution import Revolution
from rheodg.codegen.language.terminals import Terminal

Kind = Literal["action", "add", "diagonal", "modal_diagonal"]
FORMS = "rheodg.codegen.forms."


@dataclass(frozen=True)
class FormRecipe:
    """A kernel of the form `function(*arguments)`. `add` is the action, added to the result."""

    function: Callable[..., Form]
    arguments: tuple[Hashable, ...]
    kind: Kind = "action"
    cells_only: bool = False  # as on the continuous levels of multigrid
    points: int = 0  # in place of the form's own
    block: bool = False  # see `Form.block`
    revolution: Revolution | None = None  # the form is taken in 3D, and the kernel works on the section

    @property
    def name(self) -> str:
        suffix = "" if self.kind in ("action", "add") else f"_{self.kind}"
        return self.function.__name__ + "_cells" * self.cells_only + "_block" * self.block + suffix

    @property
    def is_bundled(self) -> bool:
        return self.function.__module__.startswith(FORMS)

    def form(self) -> Form:
        revolution = self.revolution
        arguments = tuple(map(revolution.lifted, self.arguments)) if revolution else self.arguments
        form = _bundled_form(self.function, arguments) if self.is_bundled else self.function(*arguments)
        form = revolution.section(form) if revolution and form.dimension == 3 else form
        form = replace(form, points=self.points) if self.points else form
        form = form.block() if self.block else form
        return replace(form, face=sp.S.Zero, boundary=sp.S.Zero) if self.cells_only else form

    def describe(self) -> str:
        points = f", points = {self.points}" * bool(self.points)
        revolved = f", {self.revolution}" * bool(self.revolution)
        return f"{self.name}({', '.join(map(_spell, self.arguments))}): {self.kind}{points}{revolved}"


class Routine(StrEnum):
    """The kernels that have no form. The functions that write them import loopy, and are in `routines`."""

    PROLONG = auto()
    RESTRICT = auto()
    COARSEN_COEFFICIENT = auto()
    MODAL_SCALING = auto()
    MODAL_UPDATE = auto()
    COMBINE = auto()
    POINT_UPDATE = auto()
    INVERT_DIAGONAL = auto()
    KEEP_COLUMN = auto()
    INVERT_BLOCKS = auto()
    BLOCK_SCALING = auto()
    BLOCK_UPDATE = auto()
    MEND_ADVECTION = auto()
    CONVERT = auto()
    GATHER = auto()
    SPARSE_PRODUCT = auto()
    SEND_TRACES = auto()
    DELIVER_TRACES = auto()


@dataclass(frozen=True)
class ProgramRecipe:
    routine: Routine
    arguments: tuple[Hashable, ...] = ()

    @property
    def name(self) -> str:
        return self.routine.value

    def describe(self) -> str:
        return f"{self.name}({', '.join(map(_spell, self.arguments))})"


Recipe = FormRecipe | ProgramRecipe


def recipe(function: Callable[..., Form], *arguments: Hashable, kind: Kind = "action") -> FormRecipe:
    return FormRecipe(function, arguments, kind)


def user_recipe(form: Form, kind: Kind = "action") -> FormRecipe:
    if not isinstance(form, Form):
        raise FormError(f"Expected a Form, as in Form(cell=...), and got a {type(form).__name__}.")
    form.check()

    def user_form() -> Form:
        return form

    return FormRecipe(user_form, (), kind)


@lru_cache(64)
def _bundled_form(function: Callable[..., Form], arguments: tuple[Hashable, ...]) -> Form:
    """It serves each precision and geometry. A user's function may read more than its arguments."""
    return function(*arguments)


def _spell(value: object) -> str:
    """Text that tells any two arguments apart."""
    if isinstance(value, Form):
        parts = (value.cell, value.face, value.boundary, value.points, value.stores)
        sources = dict.fromkeys(terminal.access.source for terminal in value.terminals)
        return f"Form({', '.join(map(_spell, parts))}; {', '.join(map(repr, sources))})"
    if isinstance(value, sp.Basic) and not isinstance(value, Terminal):
        return str(sp.sstr(value, full_prec=True))
    return repr(value)
