"""Chooses the size of each step."""

import math

import numpy as np

from rheodg.codegen.forms.courant import crossing_rate
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.schemes.problem import Time

GROWTH = 1.2
FIRST_SHARE = 0.01  # of the whole interval: the longest first step, if nothing else bounds it
EVEN_OUT = 4  # the last steps share what is left, as a sliver of a step would spike the pressure


class Clock:
    def __init__(self, grid: Grid, space: Space, settings: Time, boundaries: Boundaries) -> None:
        self.grid, self.settings, self._boundaries = grid, settings, boundaries
        self._rate = grid.operator(recipe(crossing_rate, space, grid.kind))
        self._squares, self._resolution = grid.zeros(*grid.in_cells(space.degree + 1)), space.degree**1.5
        inverse = grid.geometry.jacobians(grid.mesh.boundary_faces[0], grid.cell.centre)[0]
        self._inverse_jacobians = inverse.reshape(-1, grid.dim, grid.dim)

    def courant_rate(self, u: np.ndarray) -> float:
        """The Courant number of a unit step. NaN if the velocity is not finite."""
        self._rate(u=u, result=self._squares)
        return self._resolution * math.sqrt(self.grid.largest(self.grid.backend.read(self._squares)))

    def next_step(self, time: float, last: float | None, rate: float, recovering: bool = False) -> float:
        """While `recovering` from a failure, a fixed step too grows only slowly."""
        settings = self.settings
        assert settings.end is not None
        left, dt = settings.end - time, settings.step
        if dt and last and recovering:
            dt = min(dt, GROWTH * last)
        if dt is None:
            assert settings.courant is not None
            longest = GROWTH * last if last else settings.max_step or FIRST_SHARE * settings.end
            dt = min(
                longest, settings.max_step or math.inf, settings.courant / rate if rate else math.inf, left
            )
            # The flow may be at rest and the boundary not. Shorter steps see less of it, so go in stages.
            while (
                dt * (coming := max(self._boundary_rate(time + s * dt) for s in (0.5, 1))) > settings.courant
            ):
                if 2 * settings.courant > dt * coming:
                    dt = settings.courant / coming
                    break
                dt /= 2
        steps = math.ceil(left / dt * (1 - 1e-9))
        return left / steps if steps <= EVEN_OUT else dt

    def _boundary_rate(self, time: float) -> float:
        velocity = self._boundaries.velocity_at(time)
        velocity, dim = velocity.reshape(*velocity.shape[:2], math.prod(velocity.shape[2:])), self.grid.dim
        squares = ((self._inverse_jacobians @ velocity[:, :dim]) ** 2).sum(axis=1)
        if self.grid.components > dim:  # a swirl crosses one cell in each radian
            radii = self._boundaries.positions[:, 1]
            squares += (velocity[:, dim] / np.where(radii > 0, radii, np.inf)) ** 2
        rate = self._resolution * math.sqrt(self.grid.largest(squares))
        return rate if math.isfinite(rate) else 0.0  # the step itself reports that
