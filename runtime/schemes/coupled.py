"""The coupled scheme: one solve for velocity and pressure, with a block-triangular preconditioner."""

import numpy as np

from rheodg.codegen.forms.incompressibility import divergence
from rheodg.codegen.kernels.recipe import recipe
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.oseen import CorrectedOseen, Oseen
from rheodg.runtime.schemes.scales import Scales
from rheodg.runtime.schemes.scheme import Setting
from rheodg.runtime.solvers.direct import Direct
from rheodg.runtime.solvers.saddle import EASY, HARD, WITH_PLUGS, SaddleSolver

PLAIN_WEIGHTS = 1e-2, 1e3
LONG_STEP, INERTIAL = 4, 10  # the nodes that the fluid passes in it; a Reynolds number between two nodes


class Coupled(Incompressible):
    linear: SaddleSolver

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        grid, problem, boundaries = self.grid, self.problem, setting.boundaries
        self._divergence = grid.operator(recipe(divergence, self.space), boundaries.data("velocity"))
        spaces, direct = [each.space for each in self.unknowns.fields], None
        if problem.solver.preconditioner == "auto":
            direct = Direct(grid, spaces, self.apply_local, boundaries.is_closed, problem.spare_memory)
        # Multigrid's coarse levels hold the fluid at every wall, and only `CorrectedOseen` lets it slip.
        difficulty = HARD if problem.time.steady or problem.is_steep or boundaries.slip_laws else EASY
        difficulty = WITH_PLUGS if problem.is_steep and problem.flow_curve.forms_plugs() else difficulty
        self._has_plugs = difficulty is WITH_PLUGS
        convects = problem.time.steady or _is_long_and_inertial(setting.scales)
        blocks = (
            Oseen(self, convects) if difficulty is EASY else CorrectedOseen(self, convects, self.apply_local)
        )
        linear = SaddleSolver(grid, self.p.span, self._apply, blocks, direct, difficulty)
        self._solve_with(linear, self.unknowns.size)
        cell = grid.geometry.length(grid.mesh.refined.cells)
        self._spacing = cell / (self.space.degree + 1) ** 2

    def solve(self, step: Step) -> None:
        with self.timing("explicit terms"), self.grid.scratch(len(self.rhs)) as acceleration:
            self._set_rhs(step, acceleration)
        with self.timing("coupled"):
            self._solve_system()
        self._finish_pressure()

    def declare(self) -> None:
        super().declare()
        for convects in (True,) if self.problem.time.steady else (False, True):  # that depends on the mesh
            Oseen(self, convects).declare()

    def residual(self, x: np.ndarray, result: np.ndarray) -> None:
        super().residual(x, result)
        continuity = self.p.of(result)
        self._divergence(u=self.u.of(x), result=continuity, scale=1.0)
        self.pressure.make_compatible(continuity)
        continuity *= self.linear.weight

    def linearize(self, x: np.ndarray, step: np.ndarray, cautious: bool) -> None:
        super().linearize(x, step, cautious)
        if self._has_plugs:
            self.linear.contrast = self.momentum.contrast()

    def apply_local(self, x: np.ndarray, result: np.ndarray) -> None:
        """The part of the linearization that joins a cell to its neighbours only."""
        du, momentum = self.u.of(x), self.u.of(result)
        self.momentum.apply(du, momentum)
        self.pressure.add_homogeneous_gradient(p=self.p.of(x), result=momentum, scale=1.0)
        self.pressure.homogeneous_divergence(u=du, result=self.p.of(result), scale=-1.0)

    def _add_pressure(self, x: np.ndarray, forces: np.ndarray) -> None:
        self.pressure.add_gradient(p=self.p.of(x), result=forces, scale=-1.0)

    def _apply(self, x: np.ndarray, result: np.ndarray) -> None:
        self.apply_local(x, result)
        for term in self.terms:
            term.add_linearization(self.u.of(x), self.u.of(result))

    def _solve_system(self) -> None:
        self._weigh_continuity()
        self.iteration.solve(self.unknowns.new, self.scale)

    def _weigh_continuity(self) -> None:
        """By the pressure that it takes to change the speed at one node, so that units do not matter."""
        viscous = self.momentum.typical_viscosity() / self._spacing
        inertial = self.momentum.coefficients["mass"] * self._spacing + self.grid.largest(np.abs(self.u.new))
        weight = viscous + inertial
        # Where that will do, the residual stays the plain one, by which the published method stops.
        is_plain = self.problem.method.viscosity != "newton" and PLAIN_WEIGHTS[0] < weight < PLAIN_WEIGHTS[1]
        self.linear.weight = 1.0 if is_plain else weight


def _is_long_and_inertial(scales: Scales) -> bool:
    travel = scales.speed * scales.step / scales.spacing
    return travel > LONG_STEP and scales.speed * scales.spacing / scales.viscosity > INERTIAL
