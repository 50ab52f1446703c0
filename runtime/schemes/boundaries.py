"""The conditions on a rank's boundary faces, and their data as kernels read it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from rheodg.codegen.forms.boundary import KINDS
from rheodg.runtime.discretization.fields import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.schemes.exact import viscous_stress
from rheodg.runtime.schemes.faults import Balance, Values, not_finite
from rheodg.runtime.schemes.inflow import Profile
from rheodg.runtime.schemes.inlet import Inlet
from rheodg.runtime.schemes.problem import Boundary, Problem
from rheodg.runtime.schemes.quadrature import Quadrature

Source = Callable[[float], np.ndarray]  # the values [face, component, point...] at a time
# Shares of the run at which the data is checked beforehand. Their spacing falls in with no period.
SAMPLED = np.sort(np.append(np.arange(16) * (5**0.5 - 1) / 2 % 1, 1))
_KINDS_OF = {
    "velocity": {"dirichlet"},
    "wall": {"dirichlet"},
    "flow-rate": {"dirichlet"},
    "symmetry": {"symmetry"},
    "traction": {"open"},
    "outflow": {"open", "do_nothing"},
    "windkessel": {"open", "do_nothing"},
    "resistance": {"open", "do_nothing"},
}


def _kinds(condition: Boundary) -> set[str]:
    return _KINDS_OF[condition.type] | ({"backflow"} if condition.backflow_stabilization else set())


class Boundaries:
    """Arrays are [boundary face, ...], at the velocity's quadrature points."""

    def __init__(self, grid: Grid, problem: Problem) -> None:
        self.grid, self.problem, self.points = grid, problem, problem.method.degree + 1
        rule = self._rule = Quadrature(grid.geometry, self.points)
        self.positions, self.normals, self.weights = rule.positions, rule.normals, rule.weights
        self.condition = _assign(grid, problem)  # index into problem.boundaries
        self.is_kind = {
            kind: np.array([kind in _kinds(b) for b in problem.boundaries] + [False])[self.condition]
            for kind in KINDS
        }
        self.is_closed = not grid.comm.allreduce(int(self.is_kind["open"].sum()))

        shape, components = (
            self.positions.shape,
            {"velocity": grid.dim, "traction": grid.dim, "pressure": 1, "speed": 1},
        )
        self.values = {name: np.zeros((shape[0], count, *shape[2:])) for name, count in components.items()}
        self._sources: list[tuple[str, np.ndarray, Source]] = []  # of the data that change in time
        self._balance = Balance(grid, problem, rule, self.condition)
        for number, condition in enumerate(problem.boundaries):
            self._add_sources(condition, np.flatnonzero(self.condition == number))
        self._check_beforehand()
        self._rows: dict[tuple[str, int], Any] = {}
        self._zeros: dict[tuple[str, int], dict[str, Any]] = {}
        self.set_time(0.0)

    def set_time(self, time: float) -> None:
        """Data with a fault ends the run, and is not taken over."""
        changing = self._at(time, *{name for name, _, _ in self._sources})
        if changing and time > 0 and (fault := self._fault(self.values | changing, time)):
            raise Diverged(fault)
        self.values |= changing
        self.values["speed"][:, 0] = (self.values["velocity"] * self.normals).sum(axis=1)
        self.publish(*changing, "speed")

    def add_source(self, name: str, faces: np.ndarray, source: Source, is_steady: bool = False) -> None:
        self.values[name][faces] = source(0.0)
        if not is_steady:
            self._sources.append((name, faces, source))

    def publish(self, *names: str) -> None:
        """Hands changed `values` to the kernels."""
        for (name, points), rows in self._rows.items():
            if name in names:
                self.grid.backend.write(rows, self._resampled(name, points))

    def velocity_at(self, time: float) -> np.ndarray:
        return self._at(time, "velocity")["velocity"]

    def data(self, *names: str, points: int = 0) -> dict[str, Any]:
        """The kinds, the named data kept up to date, and zeros for the others."""
        grid, points = self.grid, points or self.points
        for name in names:
            if (name, points) not in self._rows:
                self._rows[name, points] = grid.backend.put(self._resampled(name, points), grid.dtype)
        return self.homogeneous(grid, points) | {f"given_{name}": self._rows[name, points] for name in names}

    def homogeneous(self, grid: Grid, points: int = 0) -> dict[str, Any]:
        key = grid.precision, points or self.points
        if key not in self._zeros:
            size = grid.topology.boundary_rows * math.prod(grid.on_face(key[1], grid.dim)) * grid.lanes
            self._zeros[key] = dict.fromkeys(
                map("given_{}".format, self.values), grid.backend.zeros(size, grid.dtype)
            )
            for kind, faces in self.is_kind.items():
                self._zeros[key][f"is_{kind}"] = grid.backend.put(grid.to_boundary_rows(faces), grid.dtype)
        return self._zeros[key]

    def without_backflow(self) -> dict[str, Any]:
        """Takes the stabilization out of an operator's data."""
        grid = self.grid
        return {"is_backflow": grid.backend.zeros(grid.topology.boundary_rows * grid.lanes, grid.dtype)}

    def fixed_components(self) -> np.ndarray:
        """[face, component] of the velocity, for continuous elements. A slanted mirror fixes too many."""
        across = np.abs(self.normals).max(axis=tuple(range(2, self.normals.ndim))) > 1e-3
        return self.is_kind["dirichlet"][:, None] | self.is_kind["symmetry"][:, None] & across

    def faces_of(self, name: str) -> np.ndarray:
        """Those of a condition or else, as for those under `default`, of a mesh boundary."""
        names, mesh = [condition.name for condition in self.problem.boundaries], self.grid.mesh
        if name in names:
            return np.flatnonzero(self.condition == names.index(name))
        return np.flatnonzero(
            mesh.links.boundary[mesh.boundary_faces] == self.problem.mesh.boundary_names.index(name)
        )

    def _at(self, time: float, *names: str) -> Values:
        values = {name: self.values[name].copy() for name in names}
        for name, faces, source in self._sources:
            if name in values:
                values[name][faces] = source(time)
        return values

    def _fault(self, values: Values, time: float) -> str | None:
        fault = not_finite(self.grid, self.problem, self._rule, self.condition, values, time)
        return fault or (self._balance.fault(values["velocity"], time) if self.is_closed else None)

    def _check_beforehand(self) -> None:
        times = SAMPLED * (self.problem.time.end or 0) if self._sources else [0.0]
        for time in times if self.is_closed else ():  # near a moment of rest, all flux is round-off
            self._balance.note(np.nan_to_num(self.velocity_at(time), posinf=0, neginf=0))
        for time in times:
            if fault := self._fault(self._at(time, *self.values), time):
                raise InputError(fault)

    def _resampled(self, name: str, points: int) -> np.ndarray:
        values = self.values[name]
        if points != self.points:
            face, degree = self.grid.cell.face, self.points - 1
            values = face.evaluate(face.project(values, degree), degree, face.rule(points)[0])
        return self.grid.to_boundary_rows(values)

    def _add_sources(self, condition: Boundary, faces: np.ndarray) -> None:
        if (condition.inflow or condition.windkessel) and not self.grid.comm.allreduce(len(faces)):
            raise InputError(
                f"boundary.{condition.name}: the other tables take all faces, so no flow can pass this "
                f"{condition.type} boundary. Narrow their `where`, or remove this table."
            )
        if condition.inflow:
            walls = np.setdiff1d(np.flatnonzero(~self.is_kind["symmetry"]), faces)
            inlet, end = Inlet(self.grid, self._rule, faces, walls), self.problem.time.end or 0
            profile = Profile(condition.name, condition.inflow, inlet, self.problem.law, end)
            self.add_source("velocity", faces, profile, profile.is_steady)
        exact, is_open = self.problem.exact, "open" in _kinds(condition)
        given = {"velocity": condition.velocity, "traction": condition.traction}
        given["pressure"] = None if condition.pressure is None else (condition.pressure,)
        if exact and condition.type == "velocity":
            given["velocity"] = given["velocity"] or exact.velocity
        if exact and is_open and not condition.windkessel:
            given["pressure"] = given["pressure"] or (exact.pressure,)
            stress = viscous_stress(self.problem, exact, "do_nothing" in _kinds(condition))
            given["traction"] = given["traction"] or tuple(stress)
        for name, expressions in given.items():
            if expressions:
                self._add_formulas(name, faces, Formulas(expressions))

    def _add_formulas(self, name: str, faces: np.ndarray, formulas: Formulas) -> None:
        positions, normals, dim = self.positions[faces], self.normals[faces], self.grid.dim

        def source(time: float) -> np.ndarray:
            values = formulas(positions, time)
            if values.shape[1] == dim * dim:  # a stress
                return (values.reshape(len(faces), dim, *normals.shape[1:]) * normals[:, None]).sum(axis=2)
            return values

        self.add_source(name, faces, source, formulas.is_steady)
        if name == "velocity":
            self._balance.formulas.append((faces, formulas))


def _assign(grid: Grid, problem: Problem) -> np.ndarray:
    """A `where` comes first, then the mesh boundary's name, then `default`."""
    mesh, conditions = grid.mesh, problem.boundaries
    numbers = {condition.name: i for i, condition in enumerate(conditions) if condition.where is None}
    by_name = [numbers.get(name, numbers.get("default", -1)) for name in problem.mesh.boundary_names]
    assigned = np.array(by_name, int)[mesh.links.boundary[mesh.boundary_faces]]
    if len(numbers) == len(conditions):
        return assigned

    centres = grid.geometry.on_boundary(grid.cell.face.centre)[0].reshape(-1, grid.dim)
    is_free = np.ones(len(centres), bool)
    for number, condition in enumerate(conditions):
        if condition.where is not None:
            chosen = is_free & (Formulas([sp.S(condition.where)])(centres)[:, 0] != 0)
            if not grid.comm.allreduce(int(chosen.sum())):
                raise InputError(
                    f"boundary.{condition.name}.where: no face is left whose centre meets {condition.where}. "
                    "Allow for round-off, as in x < 1e-9, and mind mesh.scale and the conditions above it."
                )
            assigned[chosen], is_free[chosen] = number, False
    for centre in sum(grid.comm.allgather(list(centres[assigned < 0][:1])), []):
        raise InputError(
            f"boundary: the face at ({', '.join(f'{x:.4g}' for x in centre)}) has no condition. "
            "Give its boundary a table, or add [boundary.default]."
        )
    return assigned
