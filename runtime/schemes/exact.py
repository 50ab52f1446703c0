"""What an exact solution implies: the body force, and the data that boundaries leave out."""

import sympy as sp

from rheodg.codegen.forms.viscosity import AT_REST
from rheodg.codegen.symbols import COORDINATES, SHEAR_RATE, TIME
from rheodg.runtime.schemes.problem import Exact, Problem, Vector


def _gradient_and_viscosity(problem: Problem, exact: Exact) -> tuple[sp.Matrix, sp.Expr]:
    gradient = sp.Matrix(exact.velocity).jacobian(COORDINATES[: len(exact.velocity)])
    shear_rate = sp.sqrt(sum(entry**2 for entry in gradient + gradient.T) / 2 + AT_REST)
    return gradient, problem.law.expression.xreplace({SHEAR_RATE: shear_rate})


def viscous_stress(problem: Problem, exact: Exact, do_nothing: bool = False) -> sp.Matrix:
    """A do-nothing boundary is given the part nu grad(u) only."""
    gradient, nu = _gradient_and_viscosity(problem, exact)
    return nu * (gradient if do_nothing else gradient + gradient.T)


def body_force(problem: Problem) -> Vector | None:
    exact = problem.exact
    if exact is None or problem.body_force is not None:
        return problem.body_force
    u, stress = sp.Matrix(exact.velocity), viscous_stress(problem, exact)
    axes = COORDINATES[: len(u)]
    force = u.diff(TIME) * int(not problem.time.steady) + sp.Matrix([exact.pressure]).jacobian(axes).T
    force -= sum((stress[:, j].diff(x) for j, x in enumerate(axes)), sp.zeros(len(u), 1))
    if problem.method.convection != "none":
        force += u.jacobian(axes) * u
    return tuple(entry.replace(sp.DiracDelta, lambda *_: 0) for entry in force)
