"""The block-triangular preconditioner of the coupled system."""

from functools import cached_property

import numpy as np

from rheodg.codegen.forms.mass import inverse_mass
from rheodg.codegen.forms.momentum import pressure_convection
from rheodg.codegen.forms.preconditioning import fluidity_mass
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.solvers.coarse_flow import CoarseFlow
from rheodg.runtime.solvers.krylov import Apply
from rheodg.runtime.solvers.tuning import tuning


class Oseen:
    """The inverse Schur complement is taken as (q, p / 2 nu)^-1 + L^-1 (mass + C M^-1).

    Without C, which only steady flow and long steps need, that is Cahouet and Chabard's.
    """

    refresh_cost = 3.0

    def __init__(self, scheme: Incompressible, convects: bool) -> None:
        self.grid, self._momentum, self._pressure = scheme.grid, scheme.momentum, scheme.pressure
        self._u, self._p, self._scratch = scheme.u, scheme.p, scheme.grid.scratch
        self._convects, self._is_declared = convects and scheme.momentum.transports, False

    def declare(self) -> None:
        """Left to the first refresh: where a factorization takes its place, none of its kernels is built."""
        grid, velocity, space = self.grid, self._u.space, self._p.space
        coefficients, self._is_declared = self._momentum.coefficients, True
        self._pressure.cycle.declare()
        self._fluidity = tuning(grid).mass(
            grid, recipe(fluidity_mass, velocity, self._convects), coefficients, space
        )
        if self._convects:
            self._inverse_mass = grid.operator(recipe(inverse_mass, space))
            self._convection = grid.operator(recipe(pressure_convection, velocity, kind="add"), coefficients)

    def refresh(self, cautious: bool = False) -> None:
        if not self._is_declared:
            self.declare()
        self._momentum.inverse.refresh(cautious)
        self._pressure.inverse_schur.refresh(cautious)
        self._fluidity.refresh()

    def follow(self) -> None:
        self._momentum.inverse.follow()
        self._pressure.inverse_schur.follow()
        self._fluidity.refresh()

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        continuity, p = self._p.of(residual), self._p.of(result)
        with self._scratch(len(p)) as source:
            np.multiply(continuity, self._momentum.coefficients["mass"], out=source)
            if self._convects:
                self._inverse_mass(u=continuity, result=p, scale=1.0)
                self._convection(u=p, result=source)
            self._pressure.make_compatible(source)
            self._pressure.inverse_schur(source, p)
        with self._scratch(len(p)) as viscous:
            self._fluidity(continuity, viscous)
            p += viscous
        p *= -1
        with self._scratch(len(self._u.new)) as momentum:
            momentum[:] = self._u.of(residual)
            self._pressure.add_homogeneous_gradient(p=p, result=momentum, scale=-1.0)
            self._momentum.inverse(momentum, self._u.of(result))


class CorrectedOseen(Oseen):
    """After a solve on linear elements, if that fits in the memory."""

    refresh_cost = 30.0

    def __init__(self, scheme: Incompressible, convects: bool, apply: Apply) -> None:
        super().__init__(scheme, convects)
        self._scheme, self._apply = scheme, apply

    @cached_property
    def _coarse(self) -> CoarseFlow | None:
        scheme, spaces = self._scheme, [self._u.space, self._p.space]
        coarse = CoarseFlow(scheme.grid, spaces, self._stabilized, self._pressure.is_closed)
        return coarse if coarse.factors.cost[1] <= scheme.problem.spare_memory else None

    def refresh(self, cautious: bool = False) -> None:
        super().refresh(cautious)
        if self._coarse:
            self._coarse.refresh()

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        if not self._coarse:
            return super().__call__(residual, result)
        with self._scratch(len(residual)) as smooth, self._scratch(len(residual)) as rest:
            with self.grid.backend.on_host(smooth) as values:
                self._coarse(self.grid.backend.read(residual), values)
            self._apply(smooth, rest)
            super().__call__(np.subtract(residual, rest, out=rest), result)
            result += smooth

    def _stabilized(self, x: np.ndarray, result: np.ndarray, is_pressure: bool) -> None:
        """Linear velocities cannot hold linear pressures, so the velocities within each cell help them."""
        if not is_pressure:
            return self._apply(x, result)
        force = self._u.of(result)
        force[:] = 0
        self._pressure.add_homogeneous_gradient(p=self._p.of(x), result=force, scale=1.0)
        size = self._scheme.grid.norm(force) or 1.0  # keeps single precision in its range
        with self._scratch(len(force)) as scaled, self._scratch(len(force)) as within:
            self._momentum.inverse.locally(np.divide(force, size, out=scaled), within)
            self._pressure.homogeneous_divergence(u=within, result=self._p.of(result), scale=size)
