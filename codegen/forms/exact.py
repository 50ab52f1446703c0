"""What an exact solution implies, by the equations in their strong form."""

from dataclasses import dataclass

import sympy as sp

from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.forms.viscosity import AT_REST
from rheodg.codegen.language.revolution import TURN
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME, Vector


@dataclass(frozen=True)
class Exact:
    velocity: Vector
    pressure: sp.Expr
    axisymmetric: bool = False

    def viscous_stress(self, law: Law, do_nothing: bool = False) -> sp.Matrix:
        """A do-nothing boundary is given the part nu grad(u) only."""
        count = len(self.velocity)
        return self._stress(law, do_nothing)[:count, :count]

    def body_force(self, law: Law, is_steady: bool, convects: bool) -> Vector:
        u, stress = self._vector, self._stress(law)
        axes = COORDINATES[: len(u)]
        force = u.diff(TIME) * int(not is_steady) + sp.Matrix([self.pressure]).jacobian(axes).T
        force -= sum((stress[:, j].diff(x) for j, x in enumerate(axes)), sp.zeros(len(u), 1))
        if self.axisymmetric:
            force -= (TURN * stress + stress * TURN.T)[:, 2] / COORDINATES[1]
        if convects:
            force += self._gradient * u
        return tuple(entry.replace(sp.DiracDelta, lambda *_: 0) for entry in force[: len(self.velocity)])

    @property
    def _vector(self) -> sp.Matrix:
        return sp.Matrix((*self.velocity, 0)[:3] if self.axisymmetric else self.velocity)

    @property
    def _gradient(self) -> sp.Matrix:
        u = self._vector
        gradient = u.jacobian(COORDINATES[: len(u)])
        if self.axisymmetric:
            gradient[:, 2] = TURN * u / COORDINATES[1]
        return gradient

    def _stress(self, law: Law, do_nothing: bool = False) -> sp.Matrix:
        gradient = self._gradient
        shear_rate = sp.sqrt(sum(entry**2 for entry in gradient + gradient.T) / 2 + AT_REST)
        nu = law.expression.xreplace({SHEAR_RATE: shear_rate})
        return nu * (gradient if do_nothing else gradient + gradient.T)
