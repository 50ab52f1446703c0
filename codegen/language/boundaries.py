"""The mesh's named boundaries, as a form sees them."""

import hashlib
from dataclasses import dataclass, field

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Stored


@dataclass(frozen=True)
class Indicator(Stored):
    """A boundary's name may hold any text, so generated code sees only a digest of it."""

    boundaries: tuple[str, ...] = field(default=(), repr=False)


def on(*names: str) -> sp.Expr:
    """One on the boundaries of these names, and zero on the others."""
    for name in names:
        if not isinstance(name, str):
            raise FormError(f'Name boundaries one by one, as in on("inlet", "wall"), and not by {name!r}.')
    boundaries = tuple(sorted(set(map(str, names))))
    digest = hashlib.sha256(ascii(boundaries).encode()).hexdigest()[:12]
    return Indicator(f"on_{digest}", "boundary", constant=True, boundaries=boundaries).value


def indicators(form: Form) -> list[Indicator]:
    sources = (terminal.access.source for terminal in form.terminals)
    return [source for source in sources if isinstance(source, Indicator)]
