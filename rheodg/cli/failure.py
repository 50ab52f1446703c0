"""Turns exceptions into a message and an exit status: said once under MPI, and leaving no rank waiting."""

import atexit
import math
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rheodg import startup
from rheodg.runtime.errors import Diverged, InputError, RunError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

PATIENCE = 5.0  # seconds that a failed rank waits for the others to fail too
_STATUS_AFTER_CTRL_C = 130  # typer's


@contextmanager
def reporting_failures(debug: bool) -> Iterator[None]:
    terminal, comm = sys.stderr, None
    atexit.register(_drop_unwritable_log)
    try:
        if startup.launched_ranks() > 1:
            comm = startup.world().Dup()  # its barrier cannot meet a collective call of the solver
            if comm.rank != 0 and not debug:
                sys.stdout = sys.stderr = open(os.devnull, "w", errors="ignore")  # noqa: SIM115
        yield
    except SystemExit as ending:
        if ending.code != _STATUS_AFTER_CTRL_C:
            raise
        message, status, patience = "Interrupted.", 1, PATIENCE
    except Exception as error:
        message = traceback.format_exc().rstrip() if debug else f"Error: {_explain(error)}"
        status = 2 if isinstance(error, InputError) else 1
        patience = math.inf if isinstance(error, Diverged) else PATIENCE
    else:
        return

    alone = comm is not None and not _all_arrive(comm, patience)
    if comm is None or comm.rank == 0 or alone:
        with suppress(OSError):  # the log may be on the disk that has filled up
            print(f"Rank {comm.rank}: {message}" if comm and alone else message, file=terminal, flush=True)
    if comm is not None:
        if alone:
            comm.Abort(status)
        comm.Barrier()  # mpiexec ends all ranks as soon as one exits
    sys.exit(status)


def _drop_unwritable_log() -> None:
    """Python would answer it with an exit status of its own, whatever became of the run."""
    try:
        sys.stderr.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _explain(error: Exception) -> str:
    from rheodg.codegen.build.errors import CompilerError

    if isinstance(error, InputError | RunError | CompilerError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Lower mesh.refine or method.degree, or run on more nodes."
    return f"{type(error).__name__}: {error}\nThis is a fault of rheodg. --debug shows where it happened."


def _all_arrive(comm: "Comm", patience: float) -> bool:
    barrier, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
