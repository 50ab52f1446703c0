"""The block-triangular preconditioner of the coupled system."""

import numpy as np

from rheodg.codegen.forms.mass import fluidity_mass, inverse_mass
from rheodg.codegen.forms.momentum import pressure_convection
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.solvers.tuning import tuning


class Oseen:
    """The inverse Schur complement is taken as (q, p / 2 nu)^-1 + L^-1 (mass + C M^-1).

    Without C, which only steady flow needs, that is Cahouet and Chabard's.
    """

    refresh_cost = 3.0

    def __init__(self, scheme: Incompressible) -> None:
        grid, self._momentum, self._pressure = scheme.grid, scheme.momentum, scheme.pressure
        coefficients, space = scheme.momentum.coefficients, scheme.pressure.space
        self._u, self._p, self._scratch = scheme.u, scheme.p, grid.scratch
        self._fluidity = tuning(grid).mass(grid, recipe(fluidity_mass, scheme.space), coefficients, space)
        self._source, self._viscous = grid.vector(space), grid.vector(space)
        self._convects = scheme.momentum.transports and scheme.problem.time.steady
        if self._convects:
            self._inverse_mass = grid.operator(recipe(inverse_mass, space))
            self._convection = grid.operator(
                recipe(pressure_convection, scheme.space, kind="add"), coefficients
            )

    def refresh(self, cautious: bool = False) -> None:
        self._momentum.inverse.refresh(cautious)
        self._pressure.inverse_laplacian.refresh(cautious)
        self._fluidity.refresh()

    def follow(self) -> None:
        self._momentum.inverse.follow()
        self._fluidity.refresh()

    def __call__(self, residual: np.ndarray, result: np.ndarray) -> None:
        continuity, p, source = self._p.of(residual), self._p.of(result), self._source
        np.multiply(continuity, self._momentum.coefficients["mass"], out=source)
        if self._convects:
            self._inverse_mass(u=continuity, result=p, scale=1.0)
            self._convection(u=p, result=source)
        self._pressure.make_compatible(source)
        self._pressure.inverse_laplacian(source, p)
        self._fluidity(continuity, self._viscous)
        p += self._viscous
        p *= -1
        with self._scratch(len(self._u.new)) as momentum:
            momentum[:] = self._u.of(residual)
            self._pressure.add_homogeneous_gradient(p=p, result=momentum, scale=-1.0)
            self._momentum.inverse(momentum, self._u.of(result))
