"""Steady flow on which carried fields act. They are eliminated: each velocity has its own steady fields."""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rheodg.runtime.discretization.backend import aligned_zeros
from rheodg.runtime.schemes.carried import Carried
from rheodg.runtime.schemes.equation import NOISE, Equation
from rheodg.runtime.schemes.forcing import Buoyant
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.schemes.steady import Steady

log = logging.getLogger("rheodg")

ROUGHLY_KNOWN = 0.3  # the velocity's last change, from which on the fields follow it
MILD_RAYLEIGH, GROWTH = 1e4, 5  # buoyancy starts as weak as that, and grows whenever the flow has followed
CAUTION = 10  # times the fields' last change: how far Picard's method takes the place of Newton's
PATIENCE, SMALL_RIPPLE = 10, 1e-3  # iterations without a gain, and what they change of the velocity
NUDGE = 1e-5  # relative, for central differences
AT_REST = 1e-3  # of the buoyancy, and of the speed of diffusion
INNER_RTOL = 1e-4


class SteadyWithFeedback(Steady):
    def __init__(self, setting: Setting, carried: Carried) -> None:
        super().__init__(setting)
        self._carried, self._follows = carried, False
        self.linear.factored_limit = self.linear.limit
        acting = set(self.problem.feedback)
        for _ in carried.equations:
            acting = acting.union(*(each.needs for each in carried.equations if each.scalar.symbol in acting))
        self._acting = [each for each in carried.equations if each.scalar.symbol in acting]
        self._buoyant = Buoyant(setting, self.space) if self.problem.buoyancy else None
        self._errors: list[tuple[float, float]] = []  # with the velocity's change, since all is coupled
        self._weight = 0.0  # the size of the buoyancy
        self._share = 0.0  # of what Newton's method adds to Picard's
        self._strength = 0.0 if self._buoyant else 1.0

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        if self._follows:
            self._carried.settle(self.u.of(x), self.problem.solver.nonlinear_rtol, self._acting)
        super().residual(x, result)

    def change(self, step: np.ndarray) -> float:
        """A layered fluid rests, but for round-off."""
        at_rest = AT_REST * self._slowest() if self._buoyant else 0.0
        return self.grid.norm(self.u.of(step)) / (self.grid.norm(self.u.new) + at_rest or 1)

    def size_of_forces(self, x: np.ndarray) -> float:
        return super().size_of_forces(x) + AT_REST * self._weight

    def restore(self, scalars: dict[str, np.ndarray]) -> None:
        super().restore(scalars)
        self._strength = 1.0

    def _solve_system(self) -> None:
        """In a fluid at rest, a melt's or an age's steady field is nothing like the one to come."""
        fields = self._carried.unknowns.new
        before = fields.copy()
        super()._solve_system()
        moved = max(self._relative(each, fields - before) for each in self._acting)
        self._share = 1.0 if self._buoyant else max(0.0, 1 - CAUTION * moved) * self._follows
        if self._errors or (self._follows and self._strength == 1):
            return self._hold_fields_if_stalled()
        if self._change < ROUGHLY_KNOWN or self.error <= self.problem.solver.nonlinear_rtol:
            self._strength = min(1, GROWTH * self._strength or self._first_strength())
            self._follows, self._count, self._first = True, 0, math.inf
            if self._buoyant:  # from one stage to the next, Newton's method is near enough
                self._least_share = 1.0
        self.error = 1.0

    def _hold_fields_if_stalled(self) -> None:
        """A law such as sqrt(c) turns a field's least ripple into a flow that moves the ripple."""
        self._errors.append((self.error, self._change))
        errors, changes = np.array(self._errors).T
        has_stalled = self._follows and len(errors) - errors.argmin() > PATIENCE
        if has_stalled and (ripple := changes[-PATIENCE:].max()) < SMALL_RIPPLE:
            self._follows, self.error = False, 1.0
            if ripple > NOISE and self.grid.comm.rank == 0:
                log.warning(
                    "The steady flow is known to %.0e only: the viscosity is too sensitive to ripples of %s. "
                    "Refine where that has a front, or give the law a finite slope at the ends of its range.",
                    ripple,
                    " and ".join(each.scalar.name for each in self._acting),
                )

    def _first_strength(self) -> float:
        assert self.problem.buoyancy is not None
        grid, temperature, length = self.grid, self._acting[0], self._length
        self._carried.settle(self.u.new, ROUGHLY_KNOWN, self._acting)
        difference = 12**0.5 * temperature.spread() / grid.norm(grid.uniform(temperature.field.space))
        stirring = grid.largest(np.abs(self.u.new)) * length
        damping = self.momentum.typical_viscosity() * (temperature.scalar.diffusivity + stirring)
        drive = math.hypot(*self.problem.buoyancy.per_kelvin) * difference * length**3
        return MILD_RAYLEIGH * damping / drive if drive and damping else 1.0

    def _add_pressure(self, x: np.ndarray, forces: np.ndarray) -> None:
        """And the buoyancy."""
        super()._add_pressure(x, forces)
        if self._buoyant:
            with self.grid.scratch(len(self.rhs)) as acceleration, self.grid.scratch(len(self.rhs)) as force:
                acceleration[:] = 0
                self._buoyant.add(acceleration)
                self._mass(u=acceleration, result=force)
                forces += self._strength * force
                self._weight = self._strength * self.grid.norm(force)

    def _apply(self, x: np.ndarray, result: np.ndarray) -> None:
        super()._apply(x, result)
        if not (self._follows and self._share and (size := self.grid.norm(self.u.of(x)))):
            return
        response = self._response(self.u.of(x), size)
        if largest := max(self._relative(each, response) for each in self._acting):
            with_fields_as_they_are = partial(super().residual, self.unknowns.new)
            fields, nudge = self._carried.unknowns.new, NUDGE / largest
            change = _difference([fields], [response], nudge, len(x), with_fields_as_they_are)
            self.u.of(result)[:] -= self._share * self.u.of(change)

    def _response(self, du: np.ndarray, size: float) -> np.ndarray:
        """Of the fields to a change of the velocity. What a later field does to an earlier is left out."""
        carried, u, response = self._carried, self.u.new.copy(), np.zeros(self._carried.unknowns.size)
        nudge = NUDGE * (self.grid.norm(u) or self._slowest()) / size
        for each in self._acting:

            def residual(result: np.ndarray, each: Equation = each) -> None:
                carried.carrier.take(u)
                each.residual(u, 0.0, result)

            change = _difference([u, carried.unknowns.new], [du, response], nudge, len(each.known), residual)
            counted = each.solver.iterations
            each.solver.improve(change, each.field.of(response), INNER_RTOL, 0)
            each.solver.iterations = counted
        return response

    def _relative(self, equation: Equation, change: np.ndarray) -> float:
        return self.grid.norm(equation.field.of(change)) / (equation.spread() or math.inf)

    def _slowest(self) -> float:
        """The norm of a velocity that just begins to matter."""
        diffusivity = min(self.momentum.typical_viscosity(), self._acting[0].scalar.diffusivity or math.inf)
        return math.sqrt(self.grid.mesh.refined.cells) * diffusivity / self._length


def _difference(
    vectors: list[np.ndarray],
    directions: list[np.ndarray],
    nudge: float,
    size: int,
    function: Callable[[np.ndarray], None],
) -> np.ndarray:
    """Of a function that reads the vectors. It is last called with them as they were."""
    results, kept = aligned_zeros((3, size)), [vector.copy() for vector in vectors]
    for result, sign in zip(results, (1, -1, 0)):
        for vector, before, direction in zip(vectors, kept, directions):
            np.add(before, sign * nudge * direction, out=vector)
        function(result)
    return np.divide(results[0] - results[1], 2 * nudge, out=results[0])
