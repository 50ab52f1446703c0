"""Takes the divergence out of a splitting step, which brings it nearer to the coupled scheme's."""

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.solvers.linear import LinearSolver


class Projection:
    """It solves with -D M^-1 G itself, as L differs most from that at an outlet."""

    def __init__(self, scheme: Incompressible, boundaries: Boundaries) -> None:
        grid, pressure = scheme.grid, scheme.pressure
        self._pressure, self._u, self._p, self._scratch = pressure, scheme.u.new, scheme.p.new, grid.scratch
        self._divergence = grid.operator(recipe(divergence, scheme.space), boundaries.data("velocity"))
        self._rtol = scheme.problem.solver.rtol
        self._solver = LinearSolver(
            "projection", grid, len(self._p), pressure.schur, pressure.inverse_schur, symmetric=True
        )

    def __call__(self, step: Step) -> None:
        u, p, scratch = self._u, self._p, self._scratch
        with scratch(len(p)) as source, scratch(len(p)) as increment, scratch(len(u)) as change:
            self._divergence(u=u, result=source, scale=-1.0)
            self._solver.solve(source, increment, self._rtol, 0)
            self._pressure.acceleration(increment, change)
            u -= change
            p += step.mass * increment
