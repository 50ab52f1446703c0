"""No slip."""

from dataclasses import dataclass

from rheodg.runtime.boundaries.condition import Condition


@dataclass(frozen=True, kw_only=True)
class Wall(Condition):
    type = "wall"

    @property
    def kinds(self) -> set[str]:
        return {"dirichlet"}
