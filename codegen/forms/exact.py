"""What an exact solution implies, by the equations in their strong form."""

from dataclasses import dataclass

import sympy as sp

from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.forms.viscosity import AT_REST
from rheodg.codegen.language.symbols import COORDINATES, SHEAR_RATE, TIME, Vector


@dataclass(frozen=True)
class Exact:
    velocity: Vector
    pressure: sp.Expr

    def viscous_stress(self, law: Law, do_nothing: bool = False) -> sp.Matrix:
        """A do-nothing boundary is given the part nu grad(u) only."""
        gradient = sp.Matrix(self.velocity).jacobian(COORDINATES[: len(self.velocity)])
        shear_rate = sp.sqrt(sum(entry**2 for entry in gradient + gradient.T) / 2 + AT_REST)
        nu = law.expression.xreplace({SHEAR_RATE: shear_rate})
        return nu * (gradient if do_nothing else gradient + gradient.T)

    def body_force(self, law: Law, is_steady: bool, convects: bool) -> Vector:
        u, stress = sp.Matrix(self.velocity), self.viscous_stress(law)
        axes = COORDINATES[: len(u)]
        force = u.diff(TIME) * int(not is_steady) + sp.Matrix([self.pressure]).jacobian(axes).T
        force -= sum((stress[:, j].diff(x) for j, x in enumerate(axes)), sp.zeros(len(u), 1))
        if convects:
            force += u.jacobian(axes) * u
        return tuple(entry.replace(sp.DiracDelta, lambda *_: 0) for entry in force)
