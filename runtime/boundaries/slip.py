"""The slip at each point of the walls, as `forms.slip` has it. All ranks call together."""

from typing import Any

import numpy as np
import scipy
import sympy as sp

from rheodg.codegen.forms import slip as forms
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import SHEAR_RATE
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.backend import Array
from rheodg.runtime.discretization.grid import Data

EXTREME_ODDS = 60.0
MAX_ITERATIONS = 80
LAST_STEP = 1e-8  # of Newton's method, which leaves about its square
TINY = 1e-300


class Slip:
    """Arrays are [slipping face, component, point...], and `_odds` is log((1 - hold) / hold).

    V's viscosity on the wall is the stored `nu_face` if that is given and V is not steep, and else the law's.
    """

    def __init__(
        self,
        boundaries: Boundaries,
        space: Space,
        formula: sp.Expr,
        steep: bool,
        grip: float,
        nu_face: Array | None = None,
    ) -> None:
        grid, laws = boundaries.grid, boundaries.slip_laws
        self.grid, self._boundaries, self._space, self._steep = grid, boundaries, space, steep
        self._faces = np.flatnonzero(np.isin(boundaries.condition, list(laws)))
        self._places = tuple(numbers[self._faces] for numbers in grid.boundary_places)
        ones = np.ones_like(boundaries.weights[self._faces][:, None])
        own = [laws[number] for number in boundaries.condition[self._faces]]
        self._coefficient, self._exponent, self._by_stress = (
            np.reshape([getattr(law, key) for law in own], (-1, *(1,) * (ones.ndim - 1))) * ones
            for key in ("coefficient", "exponent", "by_stress")
        )
        self.is_nonlinear = any(law.exponent != 1 for law in laws.values())
        self._odds, self._stiffness, self._nu = -EXTREME_ODDS * ones, ones, ones
        self._free, self._speed = 0 * ones.repeat(grid.components, axis=1), 0 * ones
        # Where a slip length meets V's stress through the law: where, the law's slope over it, and its index.
        self._slides, self._thinning, self._sliding_index = 0 * ones, 0 * ones, ones

        self.data: dict[str, Any] = {"grip": grip if steep else 1.0}  # what V and its linearization read
        self._rows: dict[str, np.ndarray] = {}
        self._allocate(1, "stiffness", "wall_nu", "wall_slope", "sliding_nu", "sliding_slope")
        self._allocate(grid.components, "free_slip", "sliding_shear", "given_velocity")
        is_stored, data = nu_face is not None and not steep, boundaries.data() | self.data
        unslipped = self.data | boundaries.data("velocity") | {"nu_face": nu_face}
        self._set_free = grid.operator(recipe(forms.free_slip, space, is_stored), unslipped)
        self._set_nu = self._set_sliding = None
        if not is_stored:
            self._set_nu = grid.operator(recipe(forms.wall_viscosity, space, formula, steep), data)
        if formula.has(SHEAR_RATE) and not steep and not all(law.by_stress for law in laws.values()):
            self._set_sliding = grid.operator(recipe(forms.sliding_viscosity, space, formula), data)
            self._slides, self._by_stress = 1 - self._by_stress, ones

    def evaluate(self, u: np.ndarray, law: Data) -> None:
        """Finds the slip for u, and adds it to the given velocity of `data`."""
        self._set_free(u=u)
        self._free, self._stiffness = self._read("free_slip"), self._read("stiffness")
        self._speed = np.linalg.norm(self._free, axis=1, keepdims=True)
        if self._set_nu and not self._steep:
            self._set_nu(u=u, **law)
        self._nu = self._read("wall_nu")
        with np.errstate(all="ignore"):  # a velocity that is not finite is reported by its solve
            self._solve(u, law)
        self._write_velocity()

    def power(self) -> np.ndarray:
        """[boundary face, point...]: the shear stress times the slip, for the velocity last evaluated."""
        power = np.zeros_like(self._boundaries.weights)
        share = scipy.special.expit(self._odds) * scipy.special.expit(-self._odds)
        power[self._faces] = (share * self._nu * self._stiffness * self._speed**2)[:, 0]
        return power

    def _solve(self, u: np.ndarray, law: Data) -> None:
        """Newton's method, kept within a bracket."""
        # Without a direction to slip in, a wall holds: that is the safer guess for the next solve.
        is_idle = ~(self._speed > 0) & (self._exponent != 1)
        high = np.full_like(self._odds, np.inf)
        low, last = -high, high
        for _ in range(MAX_ITERATIONS):
            odds, (excess, rise) = self._odds, self._excess(u, law)
            low, high = np.where(excess < 0, odds, low), np.where(excess > 0, odds, high)
            aim = np.clip(odds - excess / rise, -EXTREME_ODDS, EXTREME_ODDS)
            # Round-off of the velocity hides any change of the hold below 1e-15.
            is_found = is_idle | ~(
                np.abs(aim - odds) > np.minimum(LAST_STEP + 1e-15 / scipy.special.expit(-odds), 0.1)
            )
            is_safe = (low < aim) & (aim < high) & (np.abs(aim - odds) < last / 2) | np.isinf(high - low)
            self._odds = np.nan_to_num(np.where(is_found | is_safe, aim, (low + high) / 2))
            self._odds[is_idle], last = -EXTREME_ODDS, np.abs(self._odds - odds)
            if not self.grid.comm.allreduce(int((~is_found & (high - low > LAST_STEP)).sum())):
                break

    def _excess(self, u: np.ndarray, law: Data) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of the slip over what its law allows, and how that rises with the odds."""
        odds, m = self._odds, self._exponent
        hold, index = scipy.special.expit(-odds), np.ones_like(odds)
        if self._set_nu and self._steep:
            self._write_velocity()
            self._set_nu(u=u, **law)
            self._nu, shear_rate = self._read("wall_nu"), hold * self._stiffness * self._speed
            index += self._by_stress * 2 * self._read("wall_slope") * shear_rate**2 / self._nu
        log_nu = self._by_stress * np.log(np.maximum(self._nu, TINY))
        if self._set_sliding:
            share = self._slides * scipy.special.expit(odds) / self._coefficient
            self._write("sliding_shear", share * self._free)
            self._set_sliding(u=u, **law)
            nu = np.maximum(self._read("sliding_nu"), TINY)
            self._thinning = self._slides * self._read("sliding_slope") / nu
            self._sliding_index = np.maximum(1 + 2 * self._thinning * (share * self._speed) ** 2, LAST_STEP)
            log_nu -= self._slides * np.log(nu)
        log_speed = np.log(np.where(self._speed > 0, self._speed, 1))
        allowed = np.log(self._coefficient) + m * (
            scipy.special.log_expit(-odds) + np.log(self._stiffness) + log_nu
        )
        rise = hold * self._sliding_index + m * np.maximum(index, 0) * (1 - hold)
        return scipy.special.log_expit(odds) + (1 - m) * log_speed - allowed, rise

    def _write_velocity(self) -> None:
        velocity = self._boundaries.values["velocity"].copy()
        velocity[self._faces] += scipy.special.expit(self._odds) * self._free
        self.grid.backend.write(self.data["given_velocity"], self.grid.to_boundary_rows(velocity))

    def _allocate(self, components: int, *names: str, value: float = 0.0) -> None:
        grid = self.grid
        shape = grid.topology.boundary_rows, *grid.on_face(self._boundaries.points, components), grid.lanes
        for name in names:
            self._rows[name] = np.full(shape, value)
            self.data[name] = grid.backend.put(self._rows[name].copy(), float)

    def _read(self, name: str) -> np.ndarray:
        row, lane = self._places
        return self.grid.backend.read(self.data[name]).reshape(self._rows[name].shape)[row, ..., lane]

    def _write(self, name: str, values: np.ndarray) -> None:
        row, lane = self._places
        self._rows[name][row, ..., lane] = values
        self.grid.backend.write(self.data[name], self._rows[name])
