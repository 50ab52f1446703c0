"""The solution, and what follows from its gradient, in whole cells and at single points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from rheodg.codegen.cells.simplex import Simplex
from rheodg.codegen.forms.splitting import curl
from rheodg.codegen.forms.viscosity import law_at, shear_rate
from rheodg.codegen.language import Named, grad
from rheodg.codegen.symbols import COORDINATES, TIME
from rheodg.runtime.output.integrals import total
from rheodg.runtime.output.locating import locate
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import Snapshot


class Fields:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.grid = flow, flow.grid
        self.degrees = {name: space.degree for name, space in flow.spaces.items()}

    def in_cells(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The velocity and the pressure [cell, component, node...]."""
        flow, grid = self.flow, self.grid
        batch, lane = np.divmod(slots, grid.lanes)
        u, p = (
            vector.reshape(grid.batches, *grid.shape(flow.spaces[name]), grid.lanes)[batch, ..., lane]
            for name, vector in (("velocity", flow.velocity), ("pressure", flow.pressure))
        )
        return u, flow.problem.density * p

    def derived(self, points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The viscosity, shear rate and vorticity, of a gradient [cell, component, coordinate, ...]."""
        dim = self.grid.dim
        entries = (gradient[:, i, j] for i, j in np.ndindex(dim, dim))
        with np.errstate(all="ignore"):  # both branches of a condition are evaluated
            values = self._derived(*np.broadcast_arrays(*points.swapaxes(0, 1), self.flow.time), *entries)
        return np.stack(np.broadcast_arrays(*values), axis=1)

    def snapshot(self) -> Snapshot:
        filled = self.grid.mesh.filled
        runs = self.grid.geometry.runs(len(filled)) or [slice(0)]
        parts = [self._on_equispaced(filled[run]) for run in runs]
        fields = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        return Snapshot(
            self.flow.time,
            fields.pop("points"),
            fields,
            cell if isinstance(cell := self.grid.cell, Simplex) else None,
        )

    @cached_property
    def _derived(self) -> Callable[..., list[np.ndarray]]:
        dim, u = self.grid.dim, self.flow.spaces["velocity"].field("u")
        nu = law_at(self.flow.problem.law.expression, u).xreplace(dict.fromkeys(COORDINATES[dim:], sp.S.Zero))
        values = [value.replace(Named, sp.Id) for value in (nu, shear_rate(u), *sp.Matrix([curl(u)]))]
        return sp.lambdify([*COORDINATES[:dim], TIME, *grad(u)], values, cse=True, docstring_limit=0)

    def _on_equispaced(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        geometry, cell, degree = self.grid.geometry, self.grid.cell, self.degrees["velocity"]
        targets, inside = cell.lattice(degree), cell.rule(degree + 1)[0]
        u, p = self.in_cells(slots)
        # The gradient is taken at the quadrature points, as a corner's Jacobian may be singular.
        inverse = geometry.jacobians(slots, inside)[0]
        slopes = (cell.evaluate(u, degree, inside, axis) for axis in range(cell.dim))
        gradient = np.sum([slope[:, :, None] * inverse[:, None, a] for a, slope in enumerate(slopes)], axis=0)
        points = geometry.positions(slots, targets)
        derived = self.derived(points, cell.evaluate(cell.project(gradient, degree), degree, targets))
        return {
            "points": points,
            "velocity": cell.evaluate(u, degree, targets),
            "pressure": cell.evaluate(p, self.degrees["pressure"], targets),
            "viscosity": derived[:, :1],
            "shear_rate": derived[:, 1:2],
            "vorticity": derived[:, 2:],
        }


class Probes:
    """At a point that several cells share, a value is the mean of theirs."""

    def __init__(self, fields: Fields, points: np.ndarray) -> None:
        self.fields, hits = fields, locate(fields.grid.geometry, points)
        self._hits, self._positions = hits, points[hits.points]
        counts = total(fields.grid, np.bincount(hits.points, minlength=len(points)))
        self.is_inside = counts > 0
        self._counts = np.where(self.is_inside, counts, np.nan)[:, None]
        self._velocity = fields.grid.cell.basis_at(fields.degrees["velocity"], hits.reference)
        self._velocity[:, 1:] = hits.inverse_jacobians.swapaxes(1, 2) @ self._velocity[:, 1:]
        self._pressure = fields.grid.cell.basis_at(fields.degrees["pressure"], hits.reference)[:, 0]

    def __call__(self) -> np.ndarray:
        """[point, the velocity's components and then the pressure and the viscosity]"""
        grid, hits = self.fields.grid, self._hits
        sums = np.zeros((len(self._counts), grid.dim + 2))
        if count := len(hits.slots):
            u, p = self.fields.in_cells(hits.slots)
            jet = u.reshape(count, grid.dim, -1) @ self._velocity.swapaxes(1, 2)
            pressure = (p.reshape(count, -1) * self._pressure).sum(axis=1)
            nu = self.fields.derived(self._positions, jet[:, :, 1:])[:, 0]
            np.add.at(sums, hits.points, np.column_stack([jet[:, :, 0], pressure, nu]))
        return total(grid, sums) / self._counts
