"""The uniform pressure gradient that maintains a periodic flow's mean velocity, implicitly in every scheme.

It is whatever balances the sum of all other forces. So the momentum equation gives up that sum, and asks for
the mean velocity in its place: a change of low rank, which the Krylov method takes in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rheodg.codegen.forms.mass import mass as mass_form
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.term import Term
from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.errors import InputError, shown_point
from rheodg.runtime.mesh.survey import NO_SHIFT
from rheodg.runtime.schemes.momentum import Momentum
from rheodg.runtime.schemes.periodicity import NO_TURN
from rheodg.runtime.schemes.pressure import Pressure
from rheodg.runtime.schemes.problem import Problem
from rheodg.runtime.schemes.scales import WALL_SHEAR
from rheodg.runtime.schemes.scheme import Setting

GRADIENT = "pressure_gradient"  # in the state, and divided by the density
LIFT_RTOL = 1e-10
EMPHASIS = 10  # on the mean velocity, among the equations that a solve meets to its tolerance
ASKEW = 1e-3  # an angle that counts as none


def periodic_directions(problem: Problem) -> np.ndarray:
    """Orthonormal [direction, coordinate]. They span the shifts between the two sides of all faces.

    With a rotated pair, only their parts along its axis count.
    """
    shifts = problem.survey.shifts
    for motion in (pair.motion for pair in problem.periodic_pairs if pair.is_rotated):
        if np.radians(motion.degrees) > NO_TURN:
            shifts = np.outer(shifts @ motion.axis, motion.axis)
    lengths = np.linalg.norm(shifts, axis=1)
    is_periodic = lengths > NO_SHIFT
    units = shifts[is_periodic] / lengths[is_periodic, None]
    squares, directions = np.linalg.eigh(units.T @ units)
    return directions.T[squares > ASKEW**2 * squares.max()]


@dataclass(frozen=True)
class _Lifts:
    """For a unit gradient along each direction, as [direction, entry]."""

    uniform: np.ndarray  # velocities
    force: np.ndarray
    source: np.ndarray  # of the splitting scheme's pressure equation,
    pressure: np.ndarray  # its solution,
    push: np.ndarray  # and the force less that pressure's gradient
    volume: float
    per_sum: np.ndarray  # [direction, direction]: the gradient whose push has a unit sum


class Drive(Term):
    """The last of the terms, as it needs the whole residual. `unbalanced` takes that of the new values."""

    def __init__(
        self,
        setting: Setting,
        space: Space,
        momentum: Momentum,
        pressure: Pressure,
        unbalanced: Callable[[], None],
    ) -> None:
        problem, self.grid = setting.problem, setting.grid
        self._space, self._momentum, self._pressure, self._unbalanced = space, momentum, pressure, unbalanced
        self._splits = problem.method.scheme == "splitting"
        self._directions, wanted = periodic_directions(problem), np.array(problem.bulk_velocity)
        self._wanted = self._directions @ wanted
        self._check(wanted)
        self._mass = self.grid.operator(recipe(mass_form, space))
        self._poisson = pressure.poisson_solver(LIFT_RTOL)
        self._width = setting.scales.width
        self._gradient, self._excess, self._reached = np.zeros((3, len(self._directions)))
        self._solved: np.ndarray | None = None  # the velocity of a step that is not yet accepted
        self._resistance = 0.0

    def begin(self, step: Step) -> None:
        self._solved, self._resistance = None, 0.0

    def add_force(self, u: np.ndarray, rhs: np.ndarray) -> None:
        """The last gradient, which leaves the solves only its change."""
        rhs += self._gradient @ self._lifts.force
        # About the gradient that it takes to change the mean velocity by one. It scales that equation.
        viscous = WALL_SHEAR * self._momentum.typical_viscosity() / self._width**2
        self._resistance = EMPHASIS * (self._momentum.coefficients["mass"] + viscous)

    def add_source(self, u: np.ndarray, last: np.ndarray, mass: float, source: np.ndarray) -> None:
        source += self._gradient @ self._lifts.source

    def correct_residual(self, u: np.ndarray, residual: np.ndarray) -> None:
        self._excess = self._balancing(residual)
        residual += (self._excess + self._resistance * (self._wanted - self._mean(u))) @ self._lifts.push

    def add_linearization(self, du: np.ndarray, result: np.ndarray) -> None:
        result += (self._balancing(result) + self._resistance * self._mean(du)) @ self._lifts.push

    def finish(self, u: np.ndarray, p: np.ndarray) -> None:
        self._unbalanced()
        self._solved, self._reached = u, self._mean(u)
        if self._splits:
            p += self._excess @ self._lifts.pressure

    def accept(self) -> None:
        """The penalty step has moved the mean a little, where walls are not along the flow."""
        if self._solved is not None:
            self._solved += (self._reached - self._mean(self._solved)) @ self._lifts.uniform
            self._gradient, self._solved = self._gradient + self._excess, None

    def state(self) -> dict[str, np.ndarray]:
        return {GRADIENT: self._gradient @ self._directions}

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        self._gradient = self._directions @ scalars.get(GRADIENT, np.zeros(self.grid.dim))
        self._solved = None

    def _check(self, wanted: np.ndarray) -> None:
        if not len(self._directions):
            raise InputError(
                "flow.bulk_velocity: needs a periodic domain; give mesh.periodic, or drive the flow by an "
                'inlet of type = "flow-rate"'
            )
        possible = self._wanted @ self._directions
        if np.linalg.norm(wanted - possible) > ASKEW * np.linalg.norm(wanted):
            raise InputError(
                "flow.bulk_velocity: has a component along a direction that is not periodic, where no mean "
                f"flow can pass. Keep its periodic part, {shown_point(possible)}, or add to mesh.periodic."
            )

    def _balancing(self, forces: np.ndarray) -> np.ndarray:
        return -self._lifts.per_sum @ self.grid.total(self._lifts.uniform @ forces)

    def _mean(self, u: np.ndarray) -> np.ndarray:
        return self.grid.total(self._lifts.force @ u) / self._lifts.volume

    @cached_property
    def _lifts(self) -> _Lifts:
        """Left to the first step, so that a scheme's kernels are built together."""
        grid, count, shape = self.grid, len(self._directions), self.grid.shape(self._space)
        uniform, force = (aligned_zeros((count, grid.size(self._space))) for _ in range(2))
        for direction, velocity, integrals in zip(self._directions, uniform, force):
            values = np.zeros((grid.mesh.slots, *shape))
            np.moveaxis(values, 1, -1)[..., : grid.dim] = direction
            velocity[:] = grid.to_batches(values)
            self._mass(u=velocity, result=integrals)
        size = grid.size(self._pressure.space) * self._splits
        source, pressure, push = aligned_zeros((count, size)), aligned_zeros((count, size)), force
        if self._splits:
            push = aligned_zeros(force.shape)
            push[:] = force
            for rows in zip(uniform, source, pressure, push):
                self._lift(*rows)
        per_sum = np.linalg.inv(grid.total(uniform @ push.T))
        return _Lifts(uniform, force, source, pressure, push, grid.dot(uniform[0], force[0]), per_sum)

    def _lift(self, uniform: np.ndarray, source: np.ndarray, field: np.ndarray, push: np.ndarray) -> None:
        """Walls that stand in a uniform force's way answer with a pressure."""
        grid, pressure = self.grid, self._pressure
        pressure.homogeneous_divergence(u=uniform, result=source, scale=-1.0)
        with grid.scratch(len(source)) as residual:
            residual[:] = source
            pressure.make_compatible(residual)
            self._poisson.solve(residual, field, LIFT_RTOL, LIFT_RTOL * grid.norm(push) / self._width)
        pressure.add_homogeneous_gradient(p=field, result=push, scale=-1.0)
