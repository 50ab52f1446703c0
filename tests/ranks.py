"""Starts Python on several ranks, with the tests' modules on its path."""

import os
import subprocess
import sys
from pathlib import Path


def start(ranks, *arguments, **environment):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [*launcher, sys.executable, "-P", *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, "OMPI_MCA_mpi_yield_when_idle": "1", **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def finish(process):
    """The exit status and all that was printed. A hang fails the test, and leaves no process behind."""
    try:
        printed = process.communicate(timeout=600)[0]
    finally:
        process.terminate()
    return process.returncode, printed


def succeed(ranks, *arguments, **environment):
    status, printed = finish(start(ranks, *arguments, **environment))
    assert status == 0, printed
    return printed
