"""A wall, which may turn."""

from dataclasses import dataclass
from typing import Annotated

import sympy as sp

from rheodg.runtime.boundaries.condition import Condition, Data, Patch, Value


@dataclass(frozen=True)
class Rotation:
    rate: sp.Expr  # in time
    axis: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Wall(Condition):
    type = "wall"

    rotation: Annotated[Rotation | None, Value.ROTATION] = None

    @property
    def kinds(self) -> set[str]:
        return {"dirichlet"}

    @property
    def swirls(self) -> bool:
        return self.rotation is not None

    @property
    def pivot(self) -> tuple[float, ...] | None:
        return self.rotation.origin if self.rotation else None

    def data(self, patch: Patch) -> Data:
        from rheodg.runtime.boundaries.turning import Turning

        if not (rotation := self.rotation):
            return {}
        return {"velocity": Turning(self.name, rotation.rate, rotation.axis, rotation.origin, patch)}

    def origin(self, name: str) -> tuple[str, str]:
        return "rotation.rate", "the expression"
