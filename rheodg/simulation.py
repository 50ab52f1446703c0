"""Running a case: to its end with `run`, or step by step with `Simulation`."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rheodg.case.messages import suggest
from rheodg.doubts import collected
from rheodg.job import Job, Result
from rheodg.launch import started_flow, world
from rheodg.runtime.errors import Diverged, InputError
from rheodg.runtime.output.earlier import read_earlier
from rheodg.runtime.output.folder import ResultFolder

if TYPE_CHECKING:
    from rheodg.case.model import Case


@dataclass(frozen=True)
class Step:
    """The flow after one step. It can be sampled until the next is taken, by all ranks together."""

    time: float
    number: int
    values: dict[str, Any]  # kinetic_energy, probes, forces and so on, as in the summary
    _simulation: Simulation = field(repr=False)

    def velocity_at(self, points: ArrayLike) -> np.ndarray:
        """[point, component] for points [point, coordinate]; NaN outside the mesh."""
        return self._sample("velocity", points)

    def pressure_at(self, points: ArrayLike) -> np.ndarray:
        return self._sample("pressure", points)

    def field_at(self, name: str, points: ArrayLike) -> np.ndarray:
        """Of "temperature", or of a scalar by its name."""
        if name not in (fields := self._simulation._flow.fields):
            raise InputError(f"There is no field {name!r}; {suggest(name, fields)}")
        return self._sample(name, points)

    def _sample(self, name: str, points: ArrayLike) -> np.ndarray:
        flow, where = self._simulation._flow, np.asarray(points, float)
        if flow.steps != self.number:
            raise InputError(f"The flow has moved on from t = {self.time:g}. Sample a state inside the loop.")
        if where.shape[-1:] != (flow.dim,):
            raise InputError(f"Points need the shape (n, {flow.dim}) in this case, and have {where.shape}.")
        values = self._simulation._monitors.sample(where.reshape(-1, flow.dim))[name]
        return values.reshape(where.shape[:-1] + values.shape[1:])


class Simulation:
    """Sets a case up. Iterating takes its steps, and writes nothing."""

    def __init__(self, case: Case) -> None:
        comm = world()
        problem = case.problem(comm)
        if case.method.accuracy and comm.rank == 0:
            logging.getLogger("rheodg").warning(
                "method.accuracy has no effect on a Simulation; use rheodg.run."
            )
        self._flow, self._monitors = started_flow(
            problem, case.output_plan(), read_earlier(problem, comm), comm
        )

    def __iter__(self) -> Iterator[Step]:
        while not self._flow.finished:
            self._flow.advance()
            yield Step(self._flow.time, self._flow.steps, self._monitors.measure(), self)


def run(
    case: Case, output: str | os.PathLike[str] | None = None, resume: bool = False, overwrite: bool = False
) -> Result:
    """Run a case to its end, and write its results to the folder `output` if one is given.

    With a folder, SIGTERM or Ctrl-C writes a checkpoint and returns a result whose status is "interrupted".
    """
    if resume and overwrite:
        raise InputError(
            "--resume keeps the earlier results and --overwrite removes them. Give one of the two."
        )
    if resume and output is None:
        raise InputError("To resume, give the folder of the earlier run as `output`.")
    started = perf_counter()
    comm = world()
    with ExitStack() as stack:
        folder = None
        if output is not None:
            folder = stack.enter_context(closing(ResultFolder(Path(output), case.output_plan().lines, comm)))
        if case.method.accuracy:
            from rheodg.levels import run_to_accuracy

            return run_to_accuracy(case, folder, resume, overwrite, comm)
        job = Job(case, folder, resume, overwrite, comm, started, stack.enter_context(collected()))
        if folder:
            stack.enter_context(job.stop.listening())
        try:
            status = job.take_steps()
        except Diverged as error:
            # A flow that blows up may have been beyond saving for many steps.
            if folder and (earlier := folder.keep_checkpoint()):
                advice = f"--resume goes on from the last good step, or from further back if {earlier}"
                error.args = (f"{error}\n{advice} is renamed to checkpoint.h5.",)
            job.finish("diverged", str(error))
            raise
        return job.finish(status)
