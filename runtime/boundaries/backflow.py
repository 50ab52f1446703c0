"""Backflow stabilization in the splitting scheme, whose explicit convection leaves it out."""

import numpy as np

from rheodg.codegen.forms.backflow import backflow_force, backflow_pressure
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.boundaries.term import Equations, Term


class Backflow(Term):
    def __init__(self, boundaries: Boundaries, _: list[Condition], equations: Equations) -> None:
        grid, space, data = boundaries.grid, equations.velocity, boundaries.data()
        self._pressure = self._force = None
        if equations.scheme == "splitting" and equations.convection != "none":
            self._pressure = grid.operator(recipe(backflow_pressure, space, kind="add"), data)
            if equations.convection == "explicit":  # or else the momentum operator has it
                self._force = grid.operator(recipe(backflow_force, space, kind="add"), data)

    def add_force(self, u: np.ndarray, rhs: np.ndarray) -> None:
        if self._force:
            self._force(u=u, result=rhs)

    def add_source(self, u: np.ndarray, last: np.ndarray, mass: float, source: np.ndarray) -> None:
        if self._pressure:
            self._pressure(u=u, last=last, mass=mass, result=source)
