"""The errors against an exact solution."""

import math
from typing import Any

import numpy as np

from rheodg.codegen.forms.monitors import error_norms, error_points
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.topology import to_batches
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.means import Means
from rheodg.runtime.output.quantities.quantity import Quantity
from rheodg.runtime.schemes.flow import Flow


class Errors(Quantity):
    """The exact fields are the kernel's data, so that one kernel serves all exact solutions."""

    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        super().__init__(flow, plan)
        if exact := flow.problem.exact:
            grid, space = flow.grid, flow.velocity.space
            self._means = Means(grid, recipe(error_norms, space), 5)
            self._formulas = {
                "exact_velocity": Formulas(exact.velocity),
                "exact_pressure": Formulas([exact.pressure]),
            }
            points = grid.cell.rule(error_points(space.degree))[0]
            positions = grid.geometry.positions(slice(grid.mesh.slots), points)
            self._positions = np.ascontiguousarray(to_batches(positions, grid.lanes))
            self._exact = {
                name: grid.backend.put(formulas(self._positions), grid.dtype)
                for name, formulas in self._formulas.items()
            }

    def measure(self) -> dict[str, Any]:
        flow = self.flow
        if not flow.problem.exact:
            return {}
        for name, formulas in self._formulas.items():
            if not formulas.is_steady:
                flow.grid.backend.write(self._exact[name], formulas(self._positions, flow.time))
        fields = {"u": flow.velocity.level(), "p": flow.pressure.level(), **self._exact}
        means = self._means(**fields, shift=0.0)
        if flow.boundaries.is_closed:  # a second pass, as subtracting the mean's square would cancel
            means = self._means(**fields, shift=-means[-1])
        u_error, p_error, u, p, _ = means
        # Where an exact field is zero, the error is an absolute one.
        pressure = math.sqrt(p_error / p) if p else flow.pressure.unit * math.sqrt(p_error)
        return {"errors": {"velocity": math.sqrt(u_error / (u or 1)), "pressure": pressure}}
