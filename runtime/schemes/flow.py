"""A flow on its way through time: the one object that the output and the user's loop deal with."""

import gc
import logging
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py.MPI import Comm
from petsc4py import PETSc

from rheodg.codegen.build import toolchain
from rheodg.codegen.language.revolution import Revolution
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.bdf import Step
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.opencl import OpenCLBackend
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of
from rheodg.runtime.schemes.clock import Clock
from rheodg.runtime.schemes.course import Course
from rheodg.runtime.schemes.diagnosis import advice, worst_place
from rheodg.runtime.schemes.incompressible import Incompressible
from rheodg.runtime.schemes.problem import Problem, Solver
from rheodg.runtime.schemes.scheme import Scheme, Setting
from rheodg.runtime.schemes.state import State
from rheodg.runtime.schemes.table import EQUATIONS
from rheodg.runtime.solvers.linear import NOT_FINITE, SolveFailed

log = logging.getLogger("rheodg")

COLLAPSED = 1e-6  # of the longest step so far
WORTH_COLLECTING = 20_000  # DoFs
_dofs_held: WeakKeyDictionary[Grid, int] = WeakKeyDictionary()


def make_backend(settings: Solver, comm: Comm, nodes: int = 1) -> Backend:
    """`nodes` are those of one cell."""
    if settings.backend == "opencl":
        return OpenCLBackend(settings.device, comm.rank, comm.size, settings.schedule, nodes)
    # Ranks exchange whole batches, so on mixed nodes all must have the same lanes.
    return Backend(toolchain.oldest(comm.allgather(toolchain.host())), comm.rank, comm.size)


def nodes_of(problem: Problem) -> int:
    return math.prod(problem.mesh.cell.shape(problem.method.degree))


def make_grid(problem: Problem, comm: Comm, backend: Backend) -> Grid:
    move, degree = Formulas(problem.map) if problem.map else None, problem.method.degree
    mesh = LocalMesh(problem.mesh, problem.refine, degree, backend.lanes("float"), comm, move)
    geometry = geometry_of(mesh, Revolution(problem.swirls) if problem.axisymmetric else None)
    geometry.check()
    return Grid(geometry, backend)


def make_boundaries(problem: Problem, grid: Grid) -> Boundaries:
    degree, end = problem.method.degree, problem.time.end or 0.0
    return Boundaries(grid, problem.boundaries, degree, problem.law, problem.exact, end)


def _free_earlier_flows(comm: Comm) -> None:
    """A flow's parts refer to each other, and Python's collector cannot see how large they are."""
    if sum(_dofs_held.values()) > WORTH_COLLECTING:
        gc.collect()
    PETSc.garbage_cleanup(comm)  # on several ranks, PETSc keeps what was collected until all ask


class Flow:
    # These are made anew when the method changes.
    schemes: list[Scheme]
    fields: dict[str, Field]
    carried: dict[str, Any]  # what a law takes of the carried fields
    velocity: Field
    pressure: Field
    _incompressible: Incompressible

    def __init__(self, problem: Problem, comm: Comm, backend: Backend | None = None) -> None:
        _free_earlier_flows(comm)
        problem = replace(problem, time=replace(problem.time, order=1)) if problem.time.steady else problem
        self.problem, self.comm = problem, comm  # with the method that is in use
        backend = backend or make_backend(problem.solver, comm, nodes_of(problem))
        grid = self.grid = make_grid(problem, comm, backend)
        self.boundaries, self.seconds = make_boundaries(problem, grid), defaultdict[str, float](float)
        self.course = Course(problem, self.boundaries)
        self._make_schemes()
        self.clock = Clock(grid, self.velocity.space, problem.time, self.boundaries)

        self.dim, self.lanes, self.cells = grid.dim, grid.lanes, grid.mesh.refined.cells
        self.dofs = self.cells * sum(math.prod(grid.shape(field.space)) for field in self.fields.values())
        _dofs_held[grid] = self.dofs
        self.cell_ids = grid.mesh.cells[grid.mesh.filled]
        self.iterations: dict[str, int] = {}
        self.steps, self.dt, self.courant, self._rate = 0, 0.0, 0.0, 0.0
        self._times, self._longest_step = [0.0], 0.0  # of the levels, the newest first
        self._start()

    @property
    def time(self) -> float:
        return self._times[0]

    @property
    def balanced_velocity(self) -> np.ndarray:
        """That of the last step's momentum equation, whose fluxes are the loads on the boundary."""
        return self._incompressible.balanced

    @property
    def progress(self) -> float:
        if self.problem.time.steady:
            goal = self.problem.solver.nonlinear_rtol
            return math.log(min(1, max(*(scheme.error for scheme in self.schemes), goal)), goal)
        return self.time / (self.problem.time.end or 1)

    @property
    def finished(self) -> bool:
        return self.progress >= 1 - 1e-12

    def advance(self) -> None:
        """Takes one step, or one iteration toward a steady flow. If that fails, the flow stays as it was."""
        settings = self.problem.time
        time, dt, rate = self._take_with_retries()
        for scheme in self.schemes:
            scheme.accept()
        self.steps, self.dt, self.courant, self._rate = self.steps + 1, dt, dt * self._rate, rate
        self._times, self._longest_step = [time, *self._times][: settings.order], max(dt, self._longest_step)
        self.iterations = {name: n for scheme in self.schemes for name, n in scheme.iterations.items()}

    def state(self) -> State:
        grid = self.grid
        fields = {
            f"{name}_{age}": grid.to_slots(field.level(age), grid.shape(field.space))[grid.mesh.filled]
            for age in range(len(self._times))
            for name, field in self.fields.items()
        }
        scalars = {"times": self._times, "steps": self.steps, "dt": self.dt, "courant": self.courant}
        scalars["longest_step"] = self._longest_step
        scalars |= self.course.state()
        for scheme in self.schemes:
            scalars |= scheme.state()
        return State(self.cell_ids, fields, {name: np.array(value) for name, value in scalars.items()})

    def restore(self, state: State) -> None:
        """The method and the order may differ from the state's, so all else is computed from the fields.

        One that is new to the case keeps its initial values.
        """
        self.course.restore(state.scalars)
        if self.course.method != self.problem.method:
            self._make_schemes()
        self._load(state)

    def follow_course(self) -> None:
        """Hands the flow over to the schemes of the course's method, if that has changed."""
        if self.course.method != self.problem.method:
            state = self.state()
            self._make_schemes()
            self._load(state)

    def _make_schemes(self) -> None:
        if hasattr(self, "schemes"):
            for term in self._incompressible.terms:
                term.retire()
            self.grid.forget_operators()
            del self.schemes, self._incompressible
            _free_earlier_flows(self.comm)
        self.problem = self.problem.with_method(self.course.method)
        setting = Setting(self.grid, self.problem, self.boundaries, self.course.scales, seconds=self.seconds)
        self.schemes = [scheme for equation in EQUATIONS for scheme in equation(setting)]
        self._incompressible = next(each for each in self.schemes if isinstance(each, Incompressible))
        self.carried, self._timing = setting.carried, setting.timing
        self.fields = {name: setting.fields[name] for name in ("velocity", "pressure")} | setting.fields
        self.velocity, self.pressure = self.fields["velocity"], self.fields["pressure"]

    def _load(self, state: State) -> None:
        grid, scalars = self.grid, state.scalars
        self._times, self.steps = scalars["times"].tolist()[: self.problem.time.order], int(scalars["steps"])
        self.dt, self.courant, self._longest_step = (
            float(scalars[k]) for k in ("dt", "courant", "longest_step")
        )
        for scheme in self.schemes:
            scheme.restore(scalars)
        for age in reversed(range(len(self._times))):
            for name, field in self.fields.items():
                if (saved := state.fields.get(f"{name}_{age}")) is not None:
                    values = np.zeros((grid.mesh.slots, *grid.shape(field.space)))
                    values[grid.mesh.filled] = saved
                    field.new[:] = grid.to_batches(values)
            self._accept(self._times[age])

    def _take_with_retries(self) -> tuple[float, float, float]:
        """Solves for the new values. Returns their time, the step's length, and the new Courant rate."""
        course, before, failure = self.course, (self.course.safe, self.course.failed_step), None
        dt = planned = 0.0 if self.problem.time.steady else self._next_step()
        while True:
            step = self._step_of(dt)
            try:
                with np.errstate(all="ignore"):
                    rate = self._take(step)
                    with self._timing("step size"):
                        if course.accepts(self._incompressible, step, self.steps + 1):
                            break
            except SolveFailed as error:
                failure = failure or self._failed_solve(error)
                if not (dt := course.retry(error, step)):
                    course.safe, course.failed_step = before
                    self._go_back()
                    raise failure from None
            self._go_back()
        if dt < planned and self.comm.rank == 0:
            log.warning(
                "A step from t = %.6g failed, and was shortened from %.3g to %.3g.", self.time, planned, dt
            )
        return step.time, dt, rate

    def _go_back(self) -> None:
        self.boundaries.set_time(self.time)
        self.follow_course()

    def _take(self, step: Step) -> float:
        with self._timing("explicit terms"):
            self.boundaries.set_time(step.time)
        for scheme in self.schemes:
            scheme.begin(step)
        for scheme in self.schemes:
            scheme.solve(step)
        with self._timing("step size"):
            rate = self.clock.courant_rate(self.velocity.new)
        if not math.isfinite(rate):
            raise SolveFailed("velocity", NOT_FINITE, self.velocity.new)
        return rate

    def _next_step(self) -> float:
        with self._timing("step size"):
            dt = self.clock.next_step(self.time, self.dt or None, self._rate, self.course.failed_step > 0)
        if dt < COLLAPSED * self._longest_step and self.problem.time.courant:
            raise self._failure(f"The time step has collapsed to {dt:.3g}", "velocity", self.velocity.level())
        return dt

    def _step_of(self, dt: float) -> Step:
        if (end := self.problem.time.end) is None:
            return Step.steady()
        time = end if self.time + dt >= end * (1 - 1e-12) else self.time + dt
        return Step(time, time - np.array(self._times))

    def _start(self) -> None:
        """From the initial values, or with the whole history of an exact solution."""
        problem = self.problem
        self._start_at(0.0)
        if problem.exact and not problem.initial_velocity and not problem.time.steady:
            dt = self.clock.next_step(0.0, None, self._rate)
            self._times = [-age * dt + 0.0 for age in range(problem.time.order)]
            for time in reversed(self._times):
                self._start_at(time)
        self.seconds.clear()

    def _start_at(self, time: float) -> None:
        for scheme in self.schemes:
            scheme.start(time)
        self._accept(time)
        if not math.isfinite(self._rate):
            place = worst_place(self.grid, self.velocity.new)
            raise InputError(
                f"The velocity at t = {time:.3g} is not finite near {place}. "
                f"Check {'flow.initial_velocity' if self.problem.initial_velocity else 'exact.velocity'}."
            )

    def _accept(self, time: float) -> None:
        self.boundaries.set_time(time)
        for scheme in self.schemes:
            scheme.accept()
        self._rate = self.clock.courant_rate(self.velocity.new)

    def _failed_solve(self, error: SolveFailed) -> Diverged:
        if error.name == "velocity":
            return self._failure("The velocity is no longer finite", "velocity", error.residual)
        return self._failure(f"The {error.name} solve {error.cause}", "residual", error.residual)

    def _failure(self, what: str, name: str, vector: np.ndarray) -> Diverged:
        """A vector of the coupled system is judged by its velocity."""
        if not self.problem.time.steady:
            what += f", in step {self.steps + 1} from t = {self.time:.6g}"
            what += f" (the last Courant number was {self.courant:.3g})"
        place = worst_place(self.grid, self.velocity.of(vector))
        return Diverged(f"{what}.\nThe {name} is worst in the cell at {place}.\n{advice(self.problem)}")
