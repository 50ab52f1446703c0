"""No flow through the boundary, and no stress along it."""

from dataclasses import dataclass

from rheodg.runtime.boundaries.condition import Condition


@dataclass(frozen=True, kw_only=True)
class Symmetry(Condition):
    type = "symmetry"

    @property
    def kinds(self) -> set[str]:
        return {"symmetry"}
