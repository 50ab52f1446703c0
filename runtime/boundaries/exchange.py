"""What a carried field's conditions give on a rank's boundary faces, as kernels read it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from rheodg.codegen.language.symbols import TIME, Carried
from rheodg.runtime.boundaries.boundaries import SAMPLED, Boundaries
from rheodg.runtime.boundaries.condition import Exchange
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.errors import Diverged, InputError, shown_point


class Exchanges:
    """Arrays are [boundary face, point...]. Fluid that enters where no value is given has `initial`."""

    def __init__(
        self, boundaries: Boundaries, name: str, symbol: Carried, initial: sp.Expr, end: float
    ) -> None:
        self.grid, self._boundaries, self._name = boundaries.grid, boundaries, name
        self._values = np.zeros((4, *boundaries.weights.shape))
        self.value, self.flux, self.transfer, self.ambient = self._values
        self.friction = np.zeros_like(self.value)  # the heat of a slip. A wall that is held takes it.
        self.is_held = np.zeros(len(self.value), bool)
        self._sources: list[tuple[np.ndarray, Formulas]] = []
        for number, condition in enumerate(boundaries.conditions):
            given, faces = condition.exchanges.get(symbol, Exchange()), boundaries.condition == number
            self.is_held[faces] = given.value is not None
            value = initial.xreplace({TIME: sp.S.Zero}) if given.value is None else given.value
            self._sources.append((faces, Formulas([value, given.flux, given.transfer, given.ambient])))
        self.varies = not all(formulas.is_steady for _, formulas in self._sources)
        for time in [*SAMPLED * end, 0.0] if self.varies else [0.0]:
            self._evaluate(time, InputError)
        self.data = self._on(self.grid, self._for_kernels())
        self._homogeneous: dict[str, dict[str, Any]] = {}

    def set_time(self, time: float) -> None:
        if self.varies:
            self._evaluate(time, Diverged)
            self._publish()

    def set_friction(self, friction: np.ndarray) -> None:
        self.friction = friction
        self._publish()

    @property
    def is_anchored(self) -> bool:
        """Whether the boundary can hold the field against diffusion. Collective."""
        return any(self.grid.comm.allgather(self.is_held.any() or self.transfer.any()))

    def homogeneous(self, grid: Grid) -> dict[str, Any]:
        """In single precision, which only preconditions, `transfer` stays what it first was."""
        if grid.precision not in self._homogeneous:
            data = self.data if grid is self.grid else self._on(grid, self._for_kernels())
            zeros = self._on(grid, dict.fromkeys(("given_value", "given_flux"), 0 * self.value[:, None]))
            self._homogeneous[grid.precision] = data | zeros
        return self._homogeneous[grid.precision]

    def extremes(self) -> tuple[float, float]:
        """Of the values toward which the boundary draws the field. A flux sets it no limit. Collective."""
        values = np.concatenate([self.value[self.is_held].ravel(), self.ambient[self.transfer > 0]])
        least = -math.inf if (self.flux < 0).any() else values.min(initial=math.inf)
        most = math.inf if (self.flux > 0).any() else values.max(initial=-math.inf)
        ends = np.array(self.grid.comm.allgather((least, most)))
        return float(ends[:, 0].min()), float(ends[:, 1].max())

    def _for_kernels(self) -> dict[str, np.ndarray]:
        flux = self.flux + self.transfer * self.ambient
        flux[~self.is_held] += self.friction[~self.is_held]
        arrays = {"given_value": self.value, "given_flux": flux, "transfer": self.transfer}
        return {"is_held": self.is_held} | {name: values[:, None] for name, values in arrays.items()}

    def _publish(self) -> None:
        for name, values in self._for_kernels().items():
            self.grid.backend.write(self.data[name], self.grid.to_boundary_rows(values))

    def _on(self, grid: Grid, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        return {name: grid.backend.put(grid.to_boundary_rows(a), grid.dtype) for name, a in arrays.items()}

    def _evaluate(self, time: float, error: Callable[[str], Exception]) -> None:
        boundaries, found = self._boundaries, []
        for faces, formulas in self._sources:
            self._values[:, faces] = formulas(boundaries.positions[faces], time).swapaxes(0, 1)
        faults = {"is not finite": ~np.isfinite(self._values).all(axis=0)}
        faults["has a negative heat_transfer_coefficient"] = self.transfer < 0
        for cause, where in faults.items():
            for face, *point in np.argwhere(where)[:1]:
                name = boundaries.conditions[boundaries.condition[face]].name
                place = shown_point(boundaries.positions[face, :, *point])
                found.append(
                    f"boundary.{name}: the condition for {self._name} {cause} at {place} and t = {time:.6g}. "
                    "Mend its expression."
                )
        for message in sum(self.grid.comm.allgather(found[:1]), []):
            raise error(message)
