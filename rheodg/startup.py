"""Starts MPI and PETSc, and refuses a pair of them that would crash or run every rank alone."""

import ctypes
import functools
import os
import sys
from typing import TYPE_CHECKING, Any

from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MPIEXEC_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_LONE_MARKS = ("OMPI_MCA_ess", "OMPI_MCA_pmix", "ORTE_SCHIZO_DETECTION")
_REBUILD = (
    "Build both with one MPI: load it, then `pip install --force-reinstall --no-binary mpi4py mpi4py`.\n"
    "For another PETSc, delete .venv and ~/.cache/rheodg/wheels and run `make setup`."
)


def use_one_thread() -> None:
    """The ranks fill the cores. A BLAS reads the variables as it is loaded, which a script may have done."""
    if "numpy" in sys.modules and not any(name in os.environ for name in _THREAD_COUNTS):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, "blas")
    for name in _THREAD_COUNTS:
        os.environ.setdefault(name, "1")


def launched_ranks() -> int:
    """How many ranks mpiexec or srun says that it started; 1 without either."""
    sizes = (os.environ.get(name, "") for name in (*_MPIEXEC_SIZES, "SLURM_STEP_NUM_TASKS"))
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def world() -> "Intracomm":
    """Starts MPI alone."""
    use_one_thread()
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # a lone process needs no daemon
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py cannot load an MPI library: {error}\n"
            "Install one (Debian: libopenmpi-dev openmpi-bin), or load your cluster's MPI module."
        ) from None
    # srun also starts interactive shells, in which a lone run is meant to be one.
    under_mpiexec = any(name in os.environ for name in _MPIEXEC_SIZES)
    under_srun = "SLURM_PTY_PORT" not in os.environ
    if MPI.COMM_WORLD.size == 1 and launched_ranks() > 1 and (under_mpiexec or under_srun):
        raise InputError(
            f"{launched_ranks()} ranks were started, but each sees only itself: the launcher does not belong "
            f"to the MPI that mpi4py uses ({_mpi_of(MPI.__file__)}).\n"
            "Use that MPI's own mpiexec, or `srun --mpi=pmix` (see `srun --mpi=list`)."
        )
    if MPI.COMM_WORLD.size > 1:
        _abort_on_uncaught_exceptions()
    # Open MPI leaves these in a lone process, and an mpiexec that inherits them fails without a word.
    for name in set(_LONE_MARKS) - set(os.environ):
        os.unsetenv(name)
    return MPI.COMM_WORLD


@functools.cache
def _abort_on_uncaught_exceptions() -> None:
    """Or the rank would wait in MPI_Finalize for the others, which wait for it in the solver."""
    from mpi4py import MPI

    def report_and_abort(*exception: Any) -> None:
        try:
            report(*exception)
            sys.stdout.flush()
        finally:
            MPI.COMM_WORLD.Abort(1)

    report, sys.excepthook = sys.excepthook, report_and_abort


@functools.cache
def start() -> None:
    """Call this before importing a module that uses MPI or PETSc."""
    world()
    from mpi4py import MPI

    try:
        import petsc4py.lib

        extension = petsc4py.lib.ImportPETSc()  # loads the library, and makes no MPI call yet
    except (ImportError, ValueError) as error:
        raise InputError(f"petsc4py cannot be loaded: {error}\n{_REBUILD}") from None
    ours, theirs = _mpi_of(MPI.__file__), _mpi_of(extension.__file__)
    if ours != theirs:
        raise InputError(f"mpi4py uses {ours}, but PETSc was built with {theirs}.\n{_REBUILD}")
    # PETSc's handler would end the process on signals that Python lives through, such as a closed pipe's.
    petsc4py.init(["rheodg", "-no_signal_handler"])


def _mpi_of(extension: str | None) -> str:
    """The MPI that a compiled module is linked to. The standard allows this call before MPI_Init."""
    describe = getattr(ctypes.CDLL(extension), "MPI_Get_library_version", None)
    if describe is None:
        return "no MPI"
    text = ctypes.create_string_buffer(2**16)
    describe(text, ctypes.byref(ctypes.c_int()))
    return " ".join(text.value.decode(errors="replace").partition("\n")[0].partition(",")[0].split())
