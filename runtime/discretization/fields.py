"""Named fields. Schemes advance them, and checkpoints, monitors and frames take them by their names."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rheodg.codegen.language.symbols import Vector
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.bdf import Levels
from rheodg.runtime.discretization.grid import Grid


@dataclass(eq=False)
class Field:
    """It gets its values from the `Unknowns` that it joins."""

    name: str
    space: Space
    initial: Vector | None = None  # formulas; None is zero
    unit: float = 1.0  # the factor to the user's units
    new: np.ndarray = field(init=False, repr=False)  # at the end of the step that is being taken
    levels: Levels = field(init=False, repr=False)
    span: slice = field(init=False, repr=False)

    def level(self, age: int = 0) -> np.ndarray:
        """After a step that was accepted: the last, or one before."""
        return self.of(self.levels[age])

    def of(self, vector: np.ndarray) -> np.ndarray:
        """Its part of a vector of all the unknowns."""
        return vector[self.span]


class Unknowns:
    """Fields that lie end to end in one vector, so that one solve can take them all."""

    def __init__(self, grid: Grid, fields: Sequence[Field], order: int) -> None:
        ends = np.cumsum([0, *(grid.size(each.space) for each in fields)]).tolist()
        self.fields, self.size = fields, ends[-1]
        self.new, self.levels = aligned_zeros(self.size), Levels(order, self.size)
        for each, start, stop in zip(fields, ends, ends[1:]):
            each.span, each.levels, each.new = slice(start, stop), self.levels, self.new[start:stop]
