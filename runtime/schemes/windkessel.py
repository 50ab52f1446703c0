"""Three-element Windkessel outlets and plain resistances, implicit in both schemes.

In a step, an outlet's pressure is linear in its outflow, and the pressure field is linear in the outlets'
pressures. So the schemes solve with extrapolated ones, and the rest enters the momentum equation as the
gradient of a harmonic field for each outlet: a term of low rank, which the Krylov method takes in.
"""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from rheodg.codegen.forms.incompressibility import gradient
from rheodg.codegen.recipe import recipe
from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.schemes.bdf import Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.pressure import Pressure
from rheodg.runtime.solvers.linear import LinearSolver

LIFT_RTOL = 1e-11  # outlet pressures are far larger than the differences that drive the flow
CAPACITOR, OUTLET = 0, 1  # the two pressures of a time level


@dataclass(frozen=True)
class _Lifts:
    """For a unit pressure on each outlet, as [outlet, entry]."""

    pressure: np.ndarray  # harmonic, and zero on the other open faces
    gradient: np.ndarray
    outflow: csr_array  # <v, n> on the outlet


class Windkessels:
    """All of a problem's. Where it has none, the methods do nothing."""

    def __init__(self, boundaries: Boundaries, velocity: Space, pressure: Pressure) -> None:
        self.grid, self._boundaries, self._pressure = boundaries.grid, boundaries, pressure
        self._velocity, problem = velocity, boundaries.problem
        outlets = {b.name: astuple(b.windkessel) for b in problem.boundaries if b.windkessel}
        self.names, self._order = list(outlets), problem.time.order
        self._new: np.ndarray | None = None  # the level of a step that is not yet accepted
        if not outlets:
            return
        self._proximal, capacitance, self._distal, self._far_pressure, initial = np.transpose(
            list(outlets.values())
        )
        self._capacitance = 0 * capacitance if problem.time.steady else capacitance
        # [age, CAPACITOR or OUTLET, outlet]. The outlets start as the pressure field does, from zero.
        self._levels = np.array([[initial, 0 * initial]])
        faces = [boundaries.faces_of(name) for name in self.names]
        self._faces = np.concatenate(faces)
        self._outlet_of = np.repeat(np.arange(len(faces)), list(map(len, faces)))
        boundaries.add_source("pressure", self._faces, lambda _: self._on_faces(self._levels[0, OUTLET]))

        self._gradient = self.grid.operator(recipe(gradient, velocity, kind="add"), boundaries.data())
        self._laplace = self.grid.operator(pressure.poisson.recipe, pressure.poisson.boundary(self.grid))

    def begin(self, step: Step) -> None:
        """Gives the boundaries the extrapolated pressures."""
        if not self.names:
            return
        if len(step.ages) > len(self._levels):  # an exact solution has no history for the capacitors
            step = replace(step, ages=step.ages[: len(self._levels)])
        capacitors, outlets = self._levels[: len(step.ages)].swapaxes(0, 1)
        # The capacitor's pressure is idle + resistance * outflow.
        decay_time = self._capacitance * self._distal
        share = 1 / (1 + decay_time * step.mass)
        self._idle = share * (decay_time * (step.old @ capacitors) + self._far_pressure)
        self._resistance, self._guess, self._new = share * self._distal, step.beta @ outlets, None
        self._publish(self._guess)

    def correct_residual(self, u: np.ndarray, residual: np.ndarray) -> None:
        """Of the momentum equation, for the pressures that the outflow of u gives."""
        if self.names:
            residual -= (self._level(u)[OUTLET] - self._guess) @ self._lifts.gradient

    def add_linearization(self, du: np.ndarray, result: np.ndarray) -> None:
        if self.names:
            result += ((self._proximal + self._resistance) * self._outflow(du)) @ self._lifts.gradient

    def finish(self, u: np.ndarray, p: np.ndarray) -> None:
        """Adds to p what the extrapolated pressures left out."""
        if self.names:
            self._new = self._level(u)
            p += (self._new[OUTLET] - self._guess) @ self._lifts.pressure

    def accept(self) -> None:
        if self._new is not None:
            self._levels, self._new = np.array([self._new, *self._levels][: self._order]), None
            self._publish(self._levels[0, OUTLET])

    def state(self) -> dict[str, np.ndarray]:
        return {f"windkessel_{name}": self._levels[..., i].copy() for i, name in enumerate(self.names)}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        """Comes before the flow's own levels. An outlet that is new to the case starts afresh."""
        if self.names:
            saved = [scalars.get(key, own[:1]) for key, own in self.state().items()]
            count = min(self._order, *map(len, saved))
            self._levels, self._new = np.stack([levels[:count] for levels in saved], axis=-1), None

    def _level(self, u: np.ndarray) -> np.ndarray:
        outflow = self._outflow(u)
        capacitor = self._idle + self._resistance * outflow
        return np.array([capacitor, capacitor + self._proximal * outflow])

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
        grid, space, count = self.grid, self._pressure.space, len(self.names)
        fields, gradients = (aligned_zeros((count, grid.size(s))) for s in (space, self._velocity))
        zero, source, no_data = grid.vector(space), grid.vector(space), self._unit_pressure(None, space)
        solver = LinearSolver(
            "pressure",
            grid,
            len(zero),
            lambda p, result: self._laplace(u=p, result=result, given_pressure=no_data),
            self._pressure.inverse_laplacian,
            symmetric=True,
        )
        outflows = []
        for outlet, (field, force) in enumerate(zip(fields, gradients)):
            self._laplace(u=zero, result=source, given_pressure=self._unit_pressure(outlet, space))
            source *= -1
            solver.solve(source, field, LIFT_RTOL, 0)
            unit, outflow = self._unit_pressure(outlet, self._velocity), grid.vector(self._velocity)
            self._gradient(p=zero, result=outflow, scale=1.0, given_pressure=unit)
            self._gradient(p=field, result=force, scale=1.0, given_pressure=unit)
            outflows.append(csr_array(outflow[None]))
        return _Lifts(fields, gradients, vstack(outflows, format="csr"))
