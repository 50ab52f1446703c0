"""Slip as the momentum equation's solver needs it: linearized, and simplified for a preconditioner."""

from typing import Any

import numpy as np
import scipy
import sympy as sp

from rheodg.codegen.forms.slip import slip_linearization
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.slip import TINY, Slip
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Data, Grid, Operator

EXPONENT_RANGE = 1e-6, 1e6


class Friction(Slip):
    def __init__(
        self, boundaries: Boundaries, space: Space, formula: sp.Expr, steep: bool, grip: float, nu_face: Array
    ) -> None:
        super().__init__(boundaries, space, formula, steep, grip, nu_face)
        self._allocate(1, "hold", value=1.0)  # as it stays on the other faces
        self._allocate(1, "rate_power", "nu_power", "thinning")
        self._allocate(self.grid.components, "earlier_velocity")
        self._kinds: dict[str, dict[str, Any]] = {}
        self._earlier: tuple[np.ndarray, ...] | None = None
        self._in_viscosity = False

    def linearization(self, slopes: Data) -> Operator:
        """To be added to V's. `slopes` are the law's, if Newton's method stores any."""
        self._in_viscosity = bool(slopes)
        form = recipe(slip_linearization, self._space, self._steep, self._in_viscosity, kind="add")
        return self.grid.operator(form, {**self._boundaries.data(), **slopes, **self.data})

    def evaluate(self, u: np.ndarray, law: Data) -> None:
        super().evaluate(u, law)
        self._write("hold", scipy.special.expit(-self._odds))

    def linearize(self, has_moved: bool) -> None:
        """At the velocity last evaluated, and after the law's slopes have been stored.

        Newton's method on a power runs away or crawls when far from the solution. So the tangent gives way to
        the secant, up to the stress that the last linearization predicted.
        """
        backend, hold = self.grid.backend, scipy.special.expit(-self._odds)
        backend.write(self.data["earlier_velocity"], backend.read(self.data["given_velocity"]))
        exponent = self._exponent / self._sliding_index if self._in_viscosity else self._exponent
        friction = self._nu * self._stiffness * hold
        if has_moved and self._earlier:
            exponent = _secant_exponent(self._predicted(*self._earlier), friction * self._free, exponent)
        self._write("rate_power", exponent - 1)
        self._write("nu_power", self._by_stress * exponent)
        self._write("thinning", self._thinning)
        self._earlier = self._free, friction, 1 / (hold + exponent * (1 - hold))

    def kinds(self, grid: Grid) -> Data:
        """For a preconditioner: each face is a blend of wall and mirror, by its present mean hold."""
        boundaries, is_wall = self._boundaries, self._boundaries.is_kind["dirichlet"]
        points, weights = tuple(range(1, self._odds.ndim)), boundaries.weights[self._faces][:, None]
        hold, own = is_wall.astype(float), self._kinds.setdefault(grid.precision, {})
        hold[self._faces] = (weights * scipy.special.expit(-self._odds)).sum(axis=points) / weights.sum(
            axis=points
        )
        mirror = boundaries.is_kind["symmetry"] + (is_wall - hold)
        for name, values in (("is_dirichlet", hold), ("is_symmetry", mirror)):
            if name in own:
                grid.backend.write(own[name], grid.to_boundary_rows(values))
            else:
                own[name] = grid.backend.put(grid.to_boundary_rows(values), grid.dtype)
        return boundaries.homogeneous(grid) | own

    def _predicted(self, free: np.ndarray, friction: np.ndarray, along: np.ndarray) -> np.ndarray:
        """The stress, from the last linearization's free slip, its friction, and that's factor along it."""
        share = _dot(self._free - free, free) / (_dot(free, free) + TINY)
        return friction * (self._free + (along - 1) * share * free)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(axis=1, keepdims=True)


def _secant_exponent(predicted: np.ndarray, stress: np.ndarray, m: np.ndarray) -> np.ndarray:
    """The relative change of the slip over that of the stress, on the way to the predicted one."""
    with np.errstate(all="ignore"):
        ratio = _dot(predicted, stress) / _dot(stress, stress)
        secant = (np.sign(ratio) * np.abs(ratio) ** m - 1) / (ratio - 1)
    return np.where((np.abs(ratio - 1) > 1e-6) & np.isfinite(secant), secant.clip(*EXPONENT_RANGE), m)
