"""Outlets whose pressure follows their outflow, implicitly in every scheme.

In a step, an outlet's pressure is linear in its outflow, and the pressure field is linear in the outlets'
pressures. So the schemes solve with extrapolated ones, and the rest enters the momentum equation as the
gradient of a harmonic field for each outlet: a term of low rank, which the Krylov method takes in.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, vstack

from rheodg.codegen.forms.incompressibility import gradient, pressure_space
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.term import Equations, Term
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.solvers.linear import LinearSolver

LIFT_RTOL = 1e-11  # outlet pressures are far larger than the differences that drive the flow


class Circuit(Protocol):
    """Its nodes are the inner ones, and then the outlet itself."""

    name: str

    def inner_pressures(self) -> list[float]: ...

    def response(self, step: Step, levels: np.ndarray) -> tuple[list[float], list[float]]:
        """The nodes' pressures after the step with no outflow, and their rise with it.

        `levels` are their earlier pressures [age, node].
        """


@dataclass(frozen=True)
class _Lifts:
    """For a unit pressure on each outlet, as [outlet, entry]."""

    pressure: np.ndarray  # harmonic, and zero on the other open faces
    gradient: np.ndarray
    outflow: csr_array  # <v, n> on the outlet


class Outlets(Term):
    def __init__(self, boundaries: Boundaries, circuits: list[Circuit], equations: Equations) -> None:
        self.grid, self._boundaries = boundaries.grid, boundaries
        self._circuits, self._equations = circuits, equations
        # The outlets start as the pressure field does, from zero.
        starts = [[*circuit.inner_pressures(), 0.0] for circuit in circuits]
        ends = np.cumsum([0, *map(len, starts)])
        self._nodes, self._outlets = [slice(*pair) for pair in zip(ends, ends[1:])], ends[1:] - 1
        self._circuit_of = np.repeat(np.arange(len(starts)), np.diff(ends))  # [node]
        self._levels = np.concatenate(starts)[None]  # [age, node]
        self._new: np.ndarray | None = None  # the level of a step that is not yet accepted

        faces = [boundaries.faces_of(circuit.name) for circuit in circuits]
        self._faces = np.concatenate(faces)
        self._outlet_of = np.repeat(np.arange(len(faces)), list(map(len, faces)))  # [face]
        boundaries.add_source("pressure", self._faces, self._last_pressures)

        self._gradient = self.grid.operator(
            recipe(gradient, equations.velocity, kind="add"), boundaries.data()
        )
        self._laplace = self.grid.operator(equations.poisson.recipe, equations.poisson.boundary(self.grid))

    def begin(self, step: Step) -> None:
        """Gives the boundaries the extrapolated pressures."""
        # An exact solution has no history for the circuits, and a steady solve's steps are no time.
        step = (
            Step.steady() if self._equations.is_steady else replace(step, ages=step.ages[: len(self._levels)])
        )
        levels = self._levels[: len(step.ages)]
        responses = (
            each.response(step, levels[:, nodes]) for each, nodes in zip(self._circuits, self._nodes)
        )
        self._idle, self._rise = map(np.concatenate, zip(*responses))
        self._guess, self._new = step.beta @ levels[:, self._outlets], None
        self._publish(self._guess)

    def correct_residual(self, u: np.ndarray, residual: np.ndarray) -> None:
        residual -= (self._level(u)[self._outlets] - self._guess) @ self._lifts.gradient

    def add_linearization(self, du: np.ndarray, result: np.ndarray) -> None:
        result += (self._rise[self._outlets] * self._outflow(du)) @ self._lifts.gradient

    def finish(self, u: np.ndarray, p: np.ndarray) -> None:
        """Adds to p what the extrapolated pressures left out."""
        self._new = self._level(u)
        p += (self._new[self._outlets] - self._guess) @ self._lifts.pressure

    def accept(self) -> None:
        if self._new is not None:
            self._levels, self._new = np.array([self._new, *self._levels][: self._equations.order]), None
            self._publish(self._levels[0, self._outlets])

    def state(self) -> dict[str, np.ndarray]:
        pairs = zip(self._circuits, self._nodes)
        return {f"windkessel_{circuit.name}": self._levels[:, nodes].copy() for circuit, nodes in pairs}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        """An outlet that is new to the case, or now has more nodes, starts afresh."""
        saved = []
        for key, own in self.state().items():
            levels = scalars.get(key, own[:1])[:, -own.shape[1] :]
            saved.append(levels if levels.shape[1] == own.shape[1] else own[:1])
        count = min(self._equations.order, *map(len, saved))
        self._levels, self._new = np.hstack([levels[:count] for levels in saved]), None

    def retire(self) -> None:
        self._boundaries.remove_source(self._last_pressures)

    def _last_pressures(self, time: float) -> np.ndarray:
        return self._on_faces(self._levels[0, self._outlets])

    def _level(self, u: np.ndarray) -> np.ndarray:
        return self._idle + self._rise * self._outflow(u)[self._circuit_of]

    def _outflow(self, u: np.ndarray) -> np.ndarray:
        return self.grid.comm.allreduce(self._lifts.outflow @ u)

    def _on_faces(self, pressures: np.ndarray) -> np.ndarray:
        return pressures[self._outlet_of].reshape(-1, *(1,) * self._boundaries.weights.ndim)

    def _publish(self, pressures: np.ndarray) -> None:
        self._boundaries.values["pressure"][self._faces] = self._on_faces(pressures)
        self._boundaries.publish("pressure")

    def _unit_pressure(self, outlet: int | None, space: Space) -> np.ndarray:
        values = np.zeros((len(self._boundaries.condition), *self.grid.on_face(space.degree + 1)))
        values[self._faces[self._outlet_of == outlet]] = 1
        return self.grid.backend.put(self.grid.to_boundary_rows(values), self.grid.dtype)

    @cached_property
    def _lifts(self) -> _Lifts:
        """Left to the first step, so that a scheme's kernels are built together."""
        grid, velocity, count = self.grid, self._equations.velocity, len(self._circuits)
        space = pressure_space(velocity)
        fields, gradients = (aligned_zeros((count, grid.size(s))) for s in (space, velocity))
        zero, source, no_data = grid.vector(space), grid.vector(space), self._unit_pressure(None, space)
        solver = LinearSolver(
            "pressure",
            grid,
            len(zero),
            lambda p, result: self._laplace(u=p, result=result, given_pressure=no_data),
            self._equations.inverse_laplacian,
            symmetric=True,
        )
        outflows = []
        for outlet, (field, force) in enumerate(zip(fields, gradients)):
            self._laplace(u=zero, result=source, given_pressure=self._unit_pressure(outlet, space))
            source *= -1
            solver.solve(source, field, LIFT_RTOL, 0)
            unit, outflow = self._unit_pressure(outlet, velocity), grid.vector(velocity)
            self._gradient(p=zero, result=outflow, scale=1.0, given_pressure=unit)
            self._gradient(p=field, result=force, scale=1.0, given_pressure=unit)
            outflows.append(csr_array(outflow[None]))
        return _Lifts(fields, gradients, vstack(outflows, format="csr"))
