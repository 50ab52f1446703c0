"""The body force: the case's own, or else the one that its exact solution needs; and buoyancy."""

import numpy as np

from rheodg.codegen.language.terminals import Space
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.schemes.scheme import Setting


class BodyForce:
    def __init__(self, setting: Setting, space: Space) -> None:
        grid, problem = setting.grid, setting.problem
        self._grid, self._space, force = grid, space, problem.body_force
        if force is None and problem.exact:
            force = problem.exact.body_force(
                problem.law, problem.time.steady, problem.method.convection != "none"
            )
        self._formulas = Formulas(force) if force else None
        self._positions = grid.positions(space) if force else np.empty(0)
        self._values: np.ndarray | None = None
        # A steady solve has it in its residual.
        self._buoyancy = Buoyant(setting, space) if problem.buoyancy and not problem.time.steady else None

    def add(self, time: float, acceleration: np.ndarray) -> None:
        if self._formulas:
            if self._values is None or not self._formulas.is_steady:
                self._values = self._grid.project(self._formulas(self._positions, time), self._space)
            acceleration += self._values
        if self._buoyancy:
            self._buoyancy.add(acceleration)


class Buoyant:
    """Boussinesq's force, of the new temperature."""

    def __init__(self, setting: Setting, velocity: Space) -> None:
        grid, buoyancy, self._temperature = (
            setting.grid,
            setting.problem.buoyancy,
            setting.fields["temperature"],
        )
        assert buoyancy is not None
        self._reference = grid.uniform(self._temperature.space, buoyancy.reference)
        self._per_kelvin, self._batches = buoyancy.per_kelvin, grid.batches
        self._shape = velocity.components, len(self._reference) // max(grid.batches, 1)

    def add(self, acceleration: np.ndarray) -> None:
        excess = (self._temperature.new - self._reference).reshape(self._batches, self._shape[1])
        for part, factor in zip(
            acceleration.reshape(self._batches, *self._shape).swapaxes(0, 1), self._per_kelvin
        ):
            if factor:
                part += factor * excess
