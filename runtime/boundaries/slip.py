"""The slip at each point of the walls, as `forms.slip` has it. All ranks call together."""

from collections import ChainMap
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from rheodg.codegen.forms import slip as forms
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.conditions.wall import SlipLaw, Wall
from rheodg.runtime.discretization.grid import Data, Grid

EXTREME_ODDS = 60.0  # their logarithm
MAX_ITERATIONS = 80
LAST_STEP = 1e-8  # of Newton's method, which leaves about its square
TINY = 1e-300
EXPONENT_RANGE = 1e-6, 1e6


def slip_laws(boundaries: Boundaries) -> dict[int, SlipLaw]:
    """By the condition's number."""
    walls = ((number, each) for number, each in enumerate(boundaries.conditions) if isinstance(each, Wall))
    return {number: law for number, wall in walls if (law := wall.slip_law)}


class Slip:
    """Arrays are [slipping face, component, point...], and `odds` is log((1 - hold) / hold).

    The viscosity on the wall is the stored `nu_face` if that is given, and else the law's.
    """

    def __init__(
        self,
        boundaries: Boundaries,
        space: Space,
        formula: Any,
        steep: bool,
        grip: float,
        nu_face: Any = None,
    ) -> None:
        grid, laws = boundaries.grid, slip_laws(boundaries)
        self.grid, self._boundaries, self._steep = grid, boundaries, steep
        self._faces = np.flatnonzero(np.isin(boundaries.condition, list(laws)))
        self._places = tuple(numbers[self._faces] for numbers in grid.boundary_places)
        shape = len(self._faces), 1, *boundaries.weights.shape[1:]
        own = [laws[number] for number in boundaries.condition[self._faces]]
        self._coefficient, self._exponent, self._by_stress = (
            np.reshape([getattr(law, key) for law in own], (-1, *(1,) * (len(shape) - 1))) * np.ones(shape)
            for key in ("coefficient", "exponent", "by_stress")
        )
        self.is_nonlinear = any(law.exponent != 1 for law in laws.values())
        self._odds, self._free = np.zeros(shape), np.zeros(shape).repeat(grid.components, axis=1)
        self._stiffness, self._nu = np.ones(shape), np.ones(shape)

        # What V and its linearization read. Elsewhere the wall holds.
        self.data: dict[str, Any] = {"grip": grip if steep else 1.0}
        self._rows: dict[str, np.ndarray] = {}
        for name in ("hold", "stiffness", "wall_nu", "wall_slope", "rate_power", "nu_power"):
            self._allocate(name, 1, name in ("hold", "wall_nu"))
        for name in ("free_slip", "given_velocity"):
            self._allocate(name, grid.components, 0)
        with_wall = boundaries.data("velocity") | {"nu_face": nu_face}
        with_wall = {**self.data, **with_wall}
        self._set_free = grid.operator(recipe(forms.free_slip, space, nu_face is not None), with_wall)
        self._set_nu = None
        if steep or nu_face is None:
            form = recipe(forms.wall_viscosity, space, formula, steep)
            self._set_nu = grid.operator(form, boundaries.data() | self.data)
        self._write_powers(self._exponent)

    def evaluate(self, u: np.ndarray, law: Data) -> None:
        """Finds the slip for u, and adds it to the given velocity of `data`."""
        self._set_free(u=u)
        self._free, self._stiffness = self._read("free_slip"), self._read("stiffness")
        if self._set_nu and not self._steep:
            self._set_nu(u=u, **law)
        self._nu = self._read("wall_nu")
        self._solve(u, law)
        self._write_velocity()
        self._write("hold", expit(-self._odds))
        if self._set_nu and self._steep:
            self._set_nu(u=u, **law)

    def _solve(self, u: np.ndarray, law: Data) -> None:
        """Newton's method, kept within a bracket. The slip rises with the odds, and the stress falls."""
        speed = np.linalg.norm(self._free, axis=1, keepdims=True)
        # Without a direction to slip in, a wall holds: that is the safer guess for the next solve.
        is_idle = ~(speed > 0) & (self._exponent != 1)
        log_speed, m, by_stress = np.log(np.where(speed > 0, speed, 1)), self._exponent, self._by_stress
        offset = (1 - m) * log_speed - np.log(self._coefficient) - m * np.log(self._stiffness)
        low, high = np.full_like(speed, -2 * EXTREME_ODDS), np.full_like(speed, 2 * EXTREME_ODDS)
        last = high - low
        for _ in range(MAX_ITERATIONS):
            odds, hold, index = self._odds, expit(-self._odds), np.ones_like(speed)
            if self._set_nu and self._steep:
                self._write_velocity()
                self._set_nu(u=u, **law)
                self._nu, rate = self._read("wall_nu"), hold * self._stiffness * speed
                index += by_stress * 2 * self._read("wall_slope") * rate**2 / self._nu
            log_nu = by_stress * np.log(np.maximum(self._nu, TINY))
            excess = offset + log_expit(odds) - m * (log_expit(-odds) + log_nu)
            low, high = np.where(excess < 0, odds, low), np.where(excess > 0, odds, high)
            step = -excess / (hold + m * np.maximum(index, 0) * (1 - hold))
            aim = np.clip(odds + step, -EXTREME_ODDS, EXTREME_ODDS)
            # Round-off of the velocity hides any change of the hold below 1e-15.
            is_found = is_idle | ~(np.abs(aim - odds) > np.minimum(LAST_STEP + 1e-15 / hold, 0.1))
            is_safe = (low < aim) & (aim < high) & (np.abs(aim - odds) < last / 2)
            middle = np.clip((low + high) / 2, -EXTREME_ODDS, EXTREME_ODDS)
            is_open = np.maximum(-low, high) > EXTREME_ODDS
            self._odds = np.nan_to_num(np.where(is_found | is_safe | is_open, aim, middle))
            self._odds[is_idle], last = -EXTREME_ODDS, np.abs(self._odds - odds)
            if not self.grid.comm.allreduce(int((~is_found & (high - low > LAST_STEP)).sum())):
                break

    def _write_velocity(self) -> None:
        velocity = self._boundaries.values["velocity"].copy()
        velocity[self._faces] += expit(self._odds) * self._free
        self.grid.backend.write(self.data["given_velocity"], self.grid.to_boundary_rows(velocity))

    def _write_powers(self, exponent: np.ndarray) -> None:
        self._write("rate_power", exponent - 1)
        self._write("nu_power", self._by_stress * exponent)

    def _allocate(self, name: str, components: int, value: float) -> None:
        grid = self.grid
        shape = grid.topology.boundary_rows, *grid.on_face(self._boundaries.points, components), grid.lanes
        self._rows[name] = np.full(shape, value, float)
        self.data[name] = grid.backend.put(self._rows[name].copy(), float)

    def _read(self, name: str) -> np.ndarray:
        row, lane = self._places
        return self.grid.backend.read(self.data[name]).reshape(self._rows[name].shape)[row, ..., lane]

    def _write(self, name: str, values: np.ndarray) -> None:
        row, lane = self._places
        self._rows[name][row, ..., lane] = values
        self.grid.backend.write(self.data[name], self._rows[name])


class ImplicitSlip(Slip):
    """With what the momentum equation's solver needs of it."""

    def __init__(
        self, boundaries: Boundaries, space: Space, formula: Any, steep: bool, grip: float, nu_face: Any
    ) -> None:
        super().__init__(boundaries, space, formula, steep, grip, nu_face)
        self._space, self._kinds = space, dict[str, dict[str, Any]]()
        self._allocate("earlier_velocity", self.grid.components, 0)
        self._earlier: tuple[np.ndarray, ...] | None = None

    def linearization(self, slopes: Data) -> Any:
        form = recipe(forms.slip_linearization, self._space, self._steep, bool(slopes), kind="add")
        return self.grid.operator(form, ChainMap(self.data, dict(slopes), self._boundaries.data()))

    def linearize(self, has_moved: bool) -> None:
        """At the velocity last evaluated, and after the law's slopes have been stored.

        Newton's method on a power runs away or crawls when far from the solution. So the tangent gives way to
        the secant, up to the stress that the last linearization predicted.
        """
        backend, hold, exponent = self.grid.backend, expit(-self._odds), self._exponent
        backend.write(self.data["earlier_velocity"], backend.read(self.data["given_velocity"]))
        friction = self._nu * self._stiffness * hold
        if self.is_nonlinear and has_moved and self._earlier:
            exponent = _secant_exponent(self._predicted(*self._earlier), friction * self._free, exponent)
        if self.is_nonlinear:
            self._write_powers(exponent)
        self._earlier = self._free, friction, 1 / (hold + exponent * (1 - hold))

    def _predicted(self, free: np.ndarray, friction: np.ndarray, along: np.ndarray) -> np.ndarray:
        share = _dot(self._free - free, free) / (_dot(free, free) + TINY)
        return friction * (self._free + (along - 1) * share * free)

    def kinds(self, grid: Grid) -> Data:
        """For a preconditioner: each face is a blend of wall and mirror, with its present mean friction."""
        boundaries = self._boundaries
        hold = boundaries.is_kind["dirichlet"].astype(float)
        points, weights = tuple(range(1, self._nu.ndim)), boundaries.weights[self._faces][:, None]
        hold[self._faces] = (weights * expit(-self._odds)).sum(axis=points) / weights.sum(axis=points)
        mirror = boundaries.is_kind["symmetry"] + (boundaries.is_kind["dirichlet"] - hold)
        own = self._kinds.setdefault(grid.precision, {})
        for name, values in (("is_dirichlet", hold), ("is_symmetry", mirror)):
            rows = grid.to_boundary_rows(values)
            if name in own:
                grid.backend.write(own[name], rows)
            else:
                own[name] = grid.backend.put(rows, grid.dtype)
        return boundaries.homogeneous(grid) | own


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(axis=1, keepdims=True)


def _secant_exponent(predicted: np.ndarray, stress: np.ndarray, m: np.ndarray) -> np.ndarray:
    """The relative change of the slip over that of the stress, on the way to the predicted one."""
    with np.errstate(all="ignore"):
        ratio = _dot(predicted, stress) / _dot(stress, stress)
        secant = (np.sign(ratio) * np.abs(ratio) ** m - 1) / (ratio - 1)
    return np.where((np.abs(ratio - 1) > 1e-6) & np.isfinite(secant), secant.clip(*EXPONENT_RANGE), m)
