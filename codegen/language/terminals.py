"""The leaves of a form: sympy symbols that know which array they come from."""

import dataclasses
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, TypeAlias

import sympy as sp

from rheodg.codegen.language.errors import FormError
from rheodg.codegen.language.symbols import COORDINATES

Region = Literal["cell", "face", "boundary"]
Tensor: TypeAlias = sp.Expr | sp.Matrix

# Derivatives are named by their direction.
PHYSICAL = ("x", "y", "z")
NORMAL = "n"
REFERENCE = ("xi", "eta", "zeta")
TANGENTIAL = ("s", "r")  # along a face's two reference axes
OUTWARD = "out"  # along the third, out of the cell that the value belongs to


@dataclass(frozen=True)
class Space:
    """Discontinuous polynomials, of this degree along each axis of a box or in all on a simplex.

    On boxes the last two `nodes` are Gauss's too. On simplices the first two mean Bernstein's coefficients,
    "samples" the values at the quadrature points, and "dual" the integrals over the reference cell.
    """

    dim: int
    degree: int
    components: int = 1
    nodes: Literal["gauss", "lobatto", "samples", "dual"] = "gauss"
    is_curl: bool = dataclasses.field(default=False, repr=False)  # see `Stored`

    def field(self, name: str) -> Tensor:
        """A function of this space, which the kernel takes as the argument `name`."""
        return _tensor(Field(name, self))

    def test(self, name: str = "v") -> Tensor:
        return _tensor(Field(name, self, is_test=True))


@dataclass(frozen=True)
class Field:
    name: str
    space: Space
    is_test: bool = False

    @property
    def components(self) -> int:
        return self.space.components


@dataclass(frozen=True)
class Stored:
    """Numbers kept at a region's quadrature points or, if constant, once per cell or face."""

    name: str
    region: Region
    components: int = 1
    constant: bool = False
    is_geometry: bool = False
    parity: int = 0  # on a face: 1 or -1, if that factor gives the value that the other cell holds
    polynomial: bool = False  # in a cell: kept as a field is, which on a simplex takes a projection
    # The section of a body of revolution keeps only a curl's component around the axis.
    is_curl: bool = dataclasses.field(default=False, repr=False)

    @property
    def value(self) -> Tensor:
        return _tensor(self)


@dataclass(frozen=True)
class Access:
    source: Field | Stored
    component: int = 0
    derivative: str = ""
    exterior: bool = False


class Terminal(sp.Symbol):
    __slots__ = ("_identity", "access")
    access: Access
    _identity: tuple[str, str]

    def __new__(cls, access: Access) -> "Terminal":
        return _terminal(access)

    @classmethod
    def _make(cls, access: Access) -> "Terminal":
        name = access.source.name + (f"_{access.component}" if access.source.components > 1 else "")
        name = f"d{name}_d{access.derivative}" if access.derivative else name
        symbol: Terminal = sp.Symbol.__xnew__(cls, name + "_plus" * access.exterior, real=True)
        symbol.access, symbol._identity = access, (symbol.name, repr(access.source))
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Access], dict[str, object]]:
        return (self.access,), {}

    def _hashable_content(self) -> tuple[str, str]:
        return self._identity

    def along(self, derivative: str) -> "Terminal":
        return Terminal(replace(self.access, derivative=derivative))

    @property
    def is_field(self) -> bool:
        return isinstance(self.access.source, Field)

    @property
    def varies(self) -> bool:
        """From point to point."""
        return not (isinstance(self.access.source, Stored) and self.access.source.constant)

    @property
    def is_test(self) -> bool:
        return isinstance(self.access.source, Field) and self.access.source.is_test


_terminal = cache(Terminal._make)  # sympy works out the assumptions of each new symbol


def _tensor(source: Field | Stored) -> Tensor:
    if not (source.name.isascii() and source.name.isidentifier()):
        raise FormError(f"{source.name!r} cannot name a field: use ASCII letters, digits and underscores.")
    entries = [Terminal(Access(source, component)) for component in range(source.components)]
    return entries[0] if len(entries) == 1 else sp.Matrix(entries)


def terminals(*expressions: Tensor) -> list[Terminal]:
    found = {
        s for expression in expressions for s in sp.S(expression).free_symbols if isinstance(s, Terminal)
    }
    return sorted(found, key=lambda terminal: terminal.name)


def dimension(expression: Tensor) -> int:
    for terminal in terminals(expression):
        if isinstance(terminal.access.source, Field):
            return terminal.access.source.space.dim
    raise FormError(f"Cannot tell the dimension of {expression}: it holds no field and no test function.")


def total_derivative(expression: sp.Expr, direction: str) -> sp.Expr:
    result = sp.S.Zero
    if direction in PHYSICAL:
        result += expression.diff(COORDINATES[PHYSICAL.index(direction)])
    elif expression.has(*COORDINATES):
        raise FormError("normal_derivative takes fields only: write dot(grad(...), n) instead.")
    for terminal in terminals(expression):
        if not terminal.is_field or terminal.access.derivative:
            raise FormError(
                f"Cannot differentiate {terminal}: only fields have derivatives, and only first ones."
            )
        result += expression.diff(terminal) * terminal.along(direction)
    return result
