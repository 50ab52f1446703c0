"""A flow on its way through time: the one object that the output and the user's loop deal with."""

import gc
import math
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py.MPI import Comm
from petsc4py import PETSc

from rheodg.codegen import toolchain
from rheodg.codegen.terminals import Space
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.fields import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.opencl import OpenCLBackend
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of
from rheodg.runtime.schemes.bdf import Step
from rheodg.runtime.schemes.boundaries import Boundaries
from rheodg.runtime.schemes.clock import Clock
from rheodg.runtime.schemes.coupled import Coupled
from rheodg.runtime.schemes.problem import Problem, Solver
from rheodg.runtime.schemes.splitting import Splitting
from rheodg.runtime.schemes.state import State
from rheodg.runtime.schemes.steady import Steady, for_newton
from rheodg.runtime.solvers.linear import SolveFailed

COLLAPSED = 1e-6  # of the longest step so far
WORTH_COLLECTING = 20_000  # DoFs
_dofs_held: WeakKeyDictionary[Grid, int] = WeakKeyDictionary()


def make_backend(settings: Solver, comm: Comm) -> Backend:
    if settings.backend == "opencl":
        return OpenCLBackend(settings.device, comm.rank, comm.size)
    # Ranks exchange whole batches, so on mixed nodes all must have the same lanes.
    return Backend(toolchain.oldest(comm.allgather(toolchain.host())), comm.rank, comm.size)


def make_grid(problem: Problem, comm: Comm, backend: Backend) -> Grid:
    move, degree = Formulas(problem.map) if problem.map else None, problem.method.degree
    geometry = geometry_of(
        LocalMesh(problem.mesh, problem.refine, degree, backend.lanes("float"), comm, move)
    )
    geometry.check()
    return Grid(geometry, backend)


def _free_earlier_flows(comm: Comm) -> None:
    """A flow's parts refer to each other, and Python's collector cannot see how large they are."""
    if sum(_dofs_held.values()) > WORTH_COLLECTING:
        gc.collect()
    PETSc.garbage_cleanup(comm)  # on several ranks, PETSc keeps what was collected until all ask


class Flow:
    def __init__(self, problem: Problem, comm: Comm, backend: Backend | None = None) -> None:
        _free_earlier_flows(comm)
        problem = for_newton(problem) if problem.time.steady else problem
        self.problem, self.comm = problem, comm
        grid = self.grid = make_grid(problem, comm, backend or make_backend(problem.solver, comm))
        self.boundaries = Boundaries(grid, problem)
        scheme = {"splitting": Splitting, "coupled": Coupled}[problem.method.scheme]
        self.scheme = (Steady if problem.time.steady else scheme)(grid, problem, self.boundaries)
        self.spaces = {"velocity": self.scheme.space, "pressure": self.scheme.pressure.space}
        self.clock = Clock(grid, self.scheme.space, problem.time, self.boundaries)

        self.dim, self.lanes, self.cells = grid.dim, grid.lanes, grid.mesh.refined.cells
        self.dofs = self.cells * sum(math.prod(grid.shape(space)) for space in self.spaces.values())
        _dofs_held[grid] = self.dofs
        self.cell_ids = grid.mesh.cells[grid.mesh.filled]
        self.seconds = self.scheme.seconds
        self.iterations: dict[str, int] = {}
        self.steps, self.dt, self.courant, self._rate = 0, 0.0, 0.0, 0.0
        self._times, self._longest_step = [0.0], 0.0  # of the levels, the newest first
        self._start()

    @property
    def time(self) -> float:
        return self._times[0]

    @property
    def progress(self) -> float:
        if isinstance(self.scheme, Steady):
            goal = self.problem.solver.nonlinear_rtol
            return math.log(min(1, max(self.scheme.error, goal)), goal)
        return self.time / (self.problem.time.end or 1)

    @property
    def finished(self) -> bool:
        return self.progress >= 1 - 1e-12

    @property
    def velocity(self) -> np.ndarray:
        return self.scheme.levels[0][: self.scheme.split]

    @property
    def pressure(self) -> np.ndarray:
        return self.scheme.levels[0][self.scheme.split :]

    def advance(self) -> None:
        """Takes one step, or one iteration toward a steady flow. If that fails, the flow stays as it was."""
        scheme, settings = self.scheme, self.problem.time
        time, dt = (self.time, 0.0) if settings.steady else self._next_time()
        try:
            with np.errstate(all="ignore"):
                if isinstance(scheme, Steady):
                    scheme.iterate()
                else:
                    scheme.take(Step(time, time - np.array(self._times[: settings.order])))
        except SolveFailed as error:
            self.boundaries.set_time(self.time)
            raise self._failure(f"The {error.name} solve {error.cause}", "residual", error.residual) from None
        with scheme.timing("step size"):
            rate = self.clock.courant_rate(scheme.u)
        if not math.isfinite(rate):
            self.boundaries.set_time(self.time)
            raise self._failure("The velocity is no longer finite", "velocity", scheme.u)
        scheme.accept()
        self.steps, self.dt, self.courant, self._rate = self.steps + 1, dt, dt * self._rate, rate
        self._times, self._longest_step = [time, *self._times][: settings.order], max(dt, self._longest_step)
        self.iterations = {solver.name: solver.iterations for solver in scheme.solvers}
        self.iterations["nonlinear"] = scheme.iteration.iterations

    def state(self) -> State:
        grid, filled = self.grid, self.grid.mesh.filled
        fields = {
            name: grid.to_slots(v, grid.shape(space))[filled]
            for name, v, space in self._parts(len(self._times))
        }
        scalars = {"times": self._times, "steps": self.steps, "dt": self.dt, "courant": self.courant}
        scalars["longest_step"] = self._longest_step
        scalars |= self.scheme.windkessels.state()
        return State(self.cell_ids, fields, {name: np.array(value) for name, value in scalars.items()})

    def restore(self, state: State) -> None:
        """The method and the order may differ from the state's, so all else is computed from the solution."""
        grid, scalars, scheme = self.grid, state.scalars, self.scheme
        self._times = scalars["times"].tolist()[: self.problem.time.order]
        self.steps, self.dt, self.courant = (
            int(scalars["steps"]),
            float(scalars["dt"]),
            float(scalars["courant"]),
        )
        self._longest_step = float(scalars["longest_step"])
        scheme.windkessels.restore(scalars)
        for age in reversed(range(len(self._times))):
            for (name, space), vector in zip(self.spaces.items(), (scheme.u, scheme.p)):
                values = np.zeros((grid.mesh.slots, *grid.shape(space)))
                values[grid.mesh.filled] = state.fields[f"{name}_{age}"]
                vector[:] = grid.to_batches(values)
            self._accept(self._times[age])

    def _next_time(self) -> tuple[float, float]:
        """The end of the next step, and its length."""
        settings = self.problem.time
        with self.scheme.timing("step size"):
            dt = self.clock.next_step(self.time, self.dt or None, self._rate)
        if dt < COLLAPSED * self._longest_step and settings.courant:
            raise self._failure(f"The time step has collapsed to {dt:.3g}", "velocity", self.velocity)
        assert settings.end is not None
        return settings.end if self.time + dt >= settings.end * (1 - 1e-12) else self.time + dt, dt

    def _parts(self, levels: int) -> list[tuple[str, np.ndarray, Space]]:
        return [
            (f"{name}_{age}", vector, space)
            for age in range(levels)
            for (name, space), vector in zip(
                self.spaces.items(), np.split(self.scheme.levels[age], [self.scheme.split])
            )
        ]

    def _start(self) -> None:
        """From the initial velocity, or with the whole history of an exact solution."""
        problem, scheme, exact = self.problem, self.scheme, self.problem.exact
        velocity, pressure = (exact.velocity, (exact.pressure,)) if exact else ((), ())
        given = [(problem.initial_velocity or velocity, scheme.u), (pressure, scheme.p)]
        fields = [
            (Formulas(f), vector, space) for (f, vector), space in zip(given, self.spaces.values()) if f
        ]

        def set_level(time: float) -> None:
            for formulas, vector, space in fields:
                vector[:] = self.grid.project(formulas(self.grid.positions(space), time), space)
            scheme.pressure.level(scheme.p)
            self._accept(time)
            if not math.isfinite(self._rate):
                raise InputError(
                    f"The velocity at t = {time:.3g} is not finite near {self._worst_place(scheme.u)}. "
                    f"Check {'flow.initial_velocity' if problem.initial_velocity else 'exact.velocity'}."
                )

        set_level(0.0)
        if exact and not problem.initial_velocity and not problem.time.steady:
            dt = self.clock.next_step(0.0, None, self._rate)
            self._times = [-age * dt for age in range(problem.time.order)]
            for time in reversed(self._times):
                set_level(time + 0.0)
            self._times[0] = 0.0
        self.seconds.clear()

    def _accept(self, time: float) -> None:
        self.boundaries.set_time(time)
        self.scheme.accept()
        self._rate = self.clock.courant_rate(self.scheme.u)

    def _worst_place(self, vector: np.ndarray) -> str:
        grid, split = self.grid, self.scheme.split
        sizes = np.nan_to_num(np.abs(vector[:split]), nan=np.inf).reshape(grid.batches, -1, grid.lanes)
        sizes = np.where(grid.mesh.is_filled, sizes.max(axis=1).ravel(), -1)
        centre = grid.mesh.nodes[sizes.argmax()].reshape(grid.dim, -1).mean(axis=1)
        _, centre = max(self.comm.allgather((sizes.max(), centre.tolist())))
        return f"({', '.join(f'{x:.4g}' for x in centre)})"

    def _failure(self, what: str, field: str, vector: np.ndarray) -> Diverged:
        method, settings = self.problem.method, self.problem.time
        place = f"The {field} is worst in the cell at {self._worst_place(vector)}."
        if settings.steady:
            return Diverged(
                f"{what}.\n{place}\nCheck the boundary data and the law there, or try a finer mesh. "
                "If the flow is not steady, give time.end and time.courant in place of time.steady."
            )
        advice = [f"a smaller time.{'courant' if settings.courant else 'step'}", "a finer mesh there"]
        advice += ['method.convection = "linearized"'] * (method.convection == "explicit")
        advice += ['method.viscosity = "newton"'] * (method.viscosity == "implicit")
        return Diverged(
            f"{what}, in step {self.steps + 1} from t = {self.time:.6g} "
            f"(the last Courant number was {self.courant:.3g}).\n"
            f"{place}\nCheck the boundary data and the law there, or try {' or '.join(advice)}."
        )
