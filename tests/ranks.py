"""Starts Python on several ranks, with the tests' modules on its path."""

import os
import subprocess
import sys
from pathlib import Path

from rheodg.cli.launch import find_mpiexec


def start(ranks, *arguments, **environment):
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    sharing = {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_hwloc_base_binding_policy": "none"}
    return subprocess.Popen(
        [*launcher, sys.executable, "-P", *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, **sharing, **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,  # in one pipe, mpiexec would mix the two streams within a line
        text=True,
        start_new_session=True,
        preexec_fn=_keep_to_one_core if hasattr(os, "sched_setaffinity") else None,
    )


def _keep_to_one_core():
    """A rank that waits then hands the core to the one it waits for, however busy the machine is."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[os.getpid() % len(cores)]])


def finish(process):
    """The exit status, and the output followed by the errors. A hang fails the test and leaves no process."""
    try:
        printed = "".join(process.communicate(timeout=600))
    finally:
        process.terminate()
    return process.returncode, printed


def succeed(ranks, *arguments, **environment):
    status, printed = finish(start(ranks, *arguments, **environment))
    assert status == 0, printed
    return printed
