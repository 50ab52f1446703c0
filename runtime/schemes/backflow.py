"""Backflow stabilization in the splitting scheme, whose explicit convection leaves it out."""

from rheodg.codegen.forms.backflow import backflow_force, backflow_pressure
from rheodg.codegen.recipe import recipe
from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.schemes.boundaries import Boundaries


class Backflow:
    def __init__(self, boundaries: Boundaries, space: Space) -> None:
        grid, convection, data = boundaries.grid, boundaries.problem.method.convection, boundaries.data()
        self._pressure = self._force = None
        if convection != "none" and any(b.backflow_stabilization for b in boundaries.problem.boundaries):
            self._pressure = grid.operator(recipe(backflow_pressure, space, kind="add"), data)
            if convection == "explicit":  # or else the momentum operator has it
                self._force = grid.operator(recipe(backflow_force, space, kind="add"), data)

    def add_pressure(self, u: Array, last: Array, mass: float, source: Array) -> None:
        if self._pressure:
            self._pressure(u=u, last=last, mass=mass, result=source)

    def add_force(self, u: Array, rhs: Array) -> None:
        if self._force:
            self._force(u=u, result=rhs)
