"""The shape of a fluid's own developed flow on an inlet, as it follows the flow rate and the time."""

import logging
import math
from functools import lru_cache

import numpy as np
import sympy as sp

from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME
from rheodg.runtime.boundaries.inlet import Inlet
from rheodg.runtime.boundaries.rim import Rim
from rheodg.runtime.discretization.formulas import as_numpy

log = logging.getLogger("rheodg")

RATIO = 2**0.5  # of neighbouring flow rates in the table
REMEMBERED = 128  # solutions


def shaping_part(law: Law) -> sp.Expr:
    """The viscosity without a factor that is the same all over an inlet. So a Newtonian fluid's is 1."""
    return law.expression.as_independent(SHEAR_RATE, *COORDINATES, as_Add=False)[1]


class Developed:
    """Each solve starts from the Newtonian profile, so no shape depends on which were asked for before."""

    def __init__(
        self, key: str, inlet: Inlet, across: np.ndarray, nu: sp.Expr, has_one_rate: bool, rim: Rim | None
    ) -> None:
        self._key, self._inlet, self._rim = key, inlet, rim
        self._section = rim.section if rim else inlet.section(across)
        self._nu = as_numpy([SHEAR_RATE, TIME, *COORDINATES[: inlet.grid.dim]], [nu])
        self._follows_rate, self._follows_time = nu.has(SHEAR_RATE) or bool(rim), nu.has(TIME)
        self._has_table = self._follows_rate and not has_one_rate and not self._follows_time
        self._solved, self._may_warn = lru_cache(REMEMBERED)(self._solve), inlet.grid.comm.rank == 0

    def __call__(self, rate: float, time: float) -> np.ndarray:
        """[face, point...] with a unit flux, for a positive flow rate."""
        if not self._has_table:
            return self._solved(rate if self._follows_rate else 1.0, time * self._follows_time)[0]
        row, s = divmod(math.log(rate, RATIO), 1)
        (low, low_slope), (high, high_slope) = (self._solved(RATIO**k, 0.0) for k in (row, row + 1))
        # Hermite's cubic. The slopes have no flux, so that stays exact.
        bulge = s * (1 - s) * math.log(RATIO) * ((1 - s) * low_slope - s * high_slope)
        return low + s**2 * (3 - 2 * s) * (high - low) + bulge

    def _solve(self, rate: float, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The shape, and its derivative by the logarithm of the flow rate."""
        inlet, positions = self._inlet, self._section.positions.swapaxes(0, 1)

        def viscosity(gradient: np.ndarray) -> np.ndarray:
            nu = self._nu(rate * gradient, np.float64(time), *positions)[0]
            nu = self._rim.viscosity(nu, rate * gradient) if self._rim else nu
            return np.where(nu > 0, nu, np.nan)

        start = self._rim.start(inlet.newtonian) if self._rim else inlet.newtonian
        with np.errstate(all="ignore"):
            speeds, added, converged = self._section.solve(viscosity, start)
        if not converged and self._may_warn:
            self._may_warn = False
            log.warning(
                f"{self._key}: no developed profile was found for a flow rate of {rate:.3g}, so the inflow "
                "has the right flux but not the fluid's own shape. Check that the law's stress rises with "
                'the shear rate, or take profile = "newtonian".'
            )
        return inlet.at_points(speeds), inlet.at_points(added - speeds)
