"""What the conditions share that let fluid pass as it will."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import sympy as sp

from rheodg.codegen.language.symbols import Vector
from rheodg.runtime.boundaries.condition import Condition, Data, Patch, Value

if TYPE_CHECKING:
    from rheodg.runtime.boundaries.term import Term


@dataclass(frozen=True, kw_only=True)
class Opening(Condition):
    """A do-nothing outlet, which leaves developed flow undisturbed."""

    backflow_stabilization: Annotated[bool | None, Value.FLAG] = None

    @property
    def kinds(self) -> set[str]:
        return {"open", "do_nothing"} | ({"backflow"} if self.backflow_stabilization else set())

    def terms(self) -> list[Callable[..., "Term"]]:
        from rheodg.runtime.boundaries.backflow import Backflow

        return [Backflow] if self.backflow_stabilization else []


@dataclass(frozen=True, kw_only=True)
class Outlet(Opening):
    """Its pressure is that of a circuit which its outflow feeds. `Outlets` makes that implicit."""

    needs_faces = True

    def terms(self) -> list[Callable[..., "Term"]]:
        from rheodg.runtime.boundaries.outlets import Outlets

        return [*super().terms(), Outlets]

    def inner_pressures(self) -> list[float]:
        """At the start, of the circuit's nodes that have a memory."""
        return []


def stress_data(patch: Patch, pressure: sp.Expr | None, traction: Vector | None, do_nothing: bool) -> Data:
    if exact := patch.exact:
        pressure = exact.pressure if pressure is None else pressure
        traction = traction or tuple(exact.viscous_stress(patch.law, do_nothing))
    return {"traction": traction, "pressure": None if pressure is None else (pressure,)}
