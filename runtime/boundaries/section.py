"""Developed flow across a duct: -div(nu(|grad w|) grad w) is uniform, and the flux of w is 1.

That is the least of a convex energy, which Newton's method finds from any start with a line search. It keeps
the stress as an unknown of its own, as Chan, Golub and Mulet do, or a yield stress would make its steps tiny.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

MAX_ITERATIONS = 100
TOLERANCE = 1e-6  # of the largest speed: the last step. What it leaves is about its square.
AT_REST = 1e-8  # of the typical gradient. A plug that is any stiffer is no flatter, but drowns in round-off.
LEAST_INDEX = 1e-6  # keeps the steps downhill where a law's stress falls with the shear rate

Viscosity = Callable[[np.ndarray], np.ndarray]  # of the gradient's size [face, point]


class Solution(NamedTuple):
    speeds: np.ndarray  # at the nodes
    added: np.ndarray  # the shape of a little more flow, with a unit flux too
    converged: bool


@dataclass(frozen=True)
class Section:
    """The faces of all ranks, so nothing here communicates."""

    positions: np.ndarray  # [face, coordinate, point]
    weights: np.ndarray  # [face, point]
    gradients: np.ndarray  # [face, point, axis, function], along orthonormal tangents
    nodes: np.ndarray  # [face, function]
    fluxes: np.ndarray  # of each node's function
    is_on_rim: np.ndarray

    def solve(self, viscosity: Viscosity, start: np.ndarray) -> Solution:
        """Whether or not it converges, the speeds are finite and their flux is 1."""
        w = start / (self.fluxes @ start)
        rest = AT_REST * np.average(_length(self._gradient(w)), weights=self.weights)

        def size(gradient: np.ndarray) -> np.ndarray:
            return np.sqrt((gradient**2).sum(axis=2) + rest**2)

        def stress(gradient: np.ndarray) -> np.ndarray:
            return viscosity(size(gradient))[..., None] * gradient

        dual = np.zeros_like(self._gradient(w))
        for _ in range(MAX_ITERATIONS):
            gradient = self._gradient(w)
            tangent = _tangent(viscosity, gradient, size(gradient), dual)
            if not np.isfinite(tangent).all():
                break
            try:
                step, added = self._newton_step(w, stress(gradient), tangent)
            except RuntimeError:  # a singular matrix
                break
            if np.abs(step).max() <= TOLERANCE * np.abs(w).max():
                return Solution((w + step) / (self.fluxes @ (w + step)), added, True)
            change = self._gradient(step)
            dual = stress(gradient) + (tangent @ change[..., None])[..., 0]
            w = w + self._step_length(stress, gradient, change) * step
            w /= self.fluxes @ w
        return Solution(w, w, False)

    def _gradient(self, w: np.ndarray) -> np.ndarray:
        """[face, point, axis]"""
        return np.einsum("fpai,fi->fpa", self.gradients, w[self.nodes])

    def _newton_step(
        self, w: np.ndarray, stress: np.ndarray, tangent: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One without flux, and the answer to a rise of the pressure gradient."""
        tests, free = self._weighted_gradients, ~self.is_on_rim
        forces = np.bincount(self.nodes.ravel(), (tests @ stress.reshape(len(tests), -1, 1)).ravel())
        blocks = tests @ (tangent @ self.gradients).reshape(len(tests), -1, tests.shape[1])
        kept, places = self._pattern
        matrix = coo_array((blocks[kept], places)).tocsc()
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        step, added = np.zeros((2, len(w)))
        step[free] = factors.solve(((forces @ w) * self.fluxes - forces)[free])
        added[free] = factors.solve(self.fluxes[free])
        added /= self.fluxes @ added
        return step - (self.fluxes @ step) * added, added

    def _step_length(
        self, stress: Callable[[np.ndarray], np.ndarray], gradient: np.ndarray, change: np.ndarray
    ) -> float:
        """A law gives only the energy's slope along the step. Simpson's rule tells whether it falls."""

        def slope(length: float) -> float:
            return float(np.vdot((stress(gradient + length * change) * change).sum(axis=2), self.weights))

        length, first, last = 1.0, slope(0), slope(1)
        while not first + 4 * (middle := slope(length / 2)) + last < 0 and length > TOLERANCE:
            length, last = length / 2, middle
        return length

    @cached_property
    def _weighted_gradients(self) -> np.ndarray:
        """[face, function, point and axis]"""
        weighted = self.weights[..., None, None] * self.gradients
        return weighted.reshape(len(weighted), -1, weighted.shape[3]).swapaxes(1, 2).copy()

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Which entries [face, function, function] lie off the rim, and their rows and columns."""
        numbers = np.where(self.is_on_rim, -1, np.cumsum(~self.is_on_rim) - 1)[self.nodes]
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        kept = (rows >= 0) & (columns >= 0)
        return kept, (rows[kept], columns[kept])


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=2)


def _tangent(viscosity: Viscosity, gradient: np.ndarray, size: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """[face, point, axis, axis]: the stress's derivative, once `dual` has become the stress."""
    # A difference serves every expression, also one with kinks or steps.
    nu, nudge = viscosity(size), 1e-4
    bend = np.log(viscosity(size * np.exp(nudge)) / viscosity(size / np.exp(nudge))) / (2 * nudge)
    bend = np.maximum(bend, LEAST_INDEX - 1)[..., None]
    along = gradient / size[..., None]
    lagging = np.where(bend < 0, dual / np.maximum(nu * size, _length(dual))[..., None], along)
    product = (bend * along)[..., None] * lagging[:, :, None]
    return nu[..., None, None] * (np.eye(gradient.shape[2]) + (product + product.swapaxes(2, 3)) / 2)
