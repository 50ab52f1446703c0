"""The block-triangular preconditioner of the coupled system."""

import numpy as np

from rheodg.codegen.forms.mass import fluidity_mass, inverse_mass
from rheodg.codegen.forms.momentum import pressure_convection
from rheodg.codegen.recipe import recipe
from rheodg.runtime.schemes.scheme import Scheme
from rheodg.runtime.solvers.jacobi import BlockJacobi, PointJacobi


class Oseen:
    """The inverse Schur complement is taken as (q, p / 2 nu)^-1 + L^-1 (mass + C M^-1).

    Without C, which only steady flow needs, that is Cahouet and Chabard's.
    """

    refresh_cost = 3.0

    def __init__(self, scheme: Scheme) -> None:
        grid, self._momentum, self._pressure = scheme.grid, scheme.momentum, scheme.pressure
        coefficients, space = scheme.momentum.coefficients, scheme.pressure.space
        self._split, self._rhs = scheme.split, scheme.known  # which the solve does not need
        self._fluidity = (BlockJacobi if grid.is_simplicial else PointJacobi)(
            grid, recipe(fluidity_mass, scheme.space), coefficients, space
        )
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
        split, source = self._split, self._source
        continuity, p = residual[split:], result[split:]
        np.multiply(continuity, self._momentum.coefficients["mass"], out=source)
        if self._convects:
            self._inverse_mass(u=continuity, result=p, scale=1.0)
            self._convection(u=p, result=source)
        self._pressure.make_compatible(source)
        self._pressure.inverse_laplacian(source, p)
        self._fluidity(continuity, self._viscous)
        p += self._viscous
        p *= -1
        self._rhs[:] = residual[:split]
        self._pressure.add_homogeneous_gradient(p=p, result=self._rhs, scale=-1.0)
        self._momentum.inverse(self._rhs, result[:split])
