"""Starts MPI and PETSc, and refuses a pair of them that would crash or run every rank alone."""

import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SHARED_MEMORY = "self,vader"  # Open MPI 5 still takes this name, and 4 takes no other
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MPIEXEC_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_LONE_MARKS = ("OMPI_MCA_ess", "OMPI_MCA_pmix", "ORTE_SCHIZO_DETECTION")
_RANK_MARKS = ("PMIX_RANK", "PMI_RANK", "PMI_FD")  # which launchers of all kinds set
# UCX waits 0.2 s while it hooks into the memory calls, and the search for networks takes as long again.
_NO_NETWORK = {"OMPI_MCA_pml": "ob1", "UCX_MEM_EVENTS": "no"}
_ALONE = {"OMPI_MCA_btl": "self", "HWLOC_COMPONENTS": "-pci,-linuxio,-x86,-opencl", "PMIX_MCA_gds": "hash"}
_OTHER_PETSC = (
    "Load another PETSc, or take conda-forge's: run `make setup` in a checkout, or `setup.sh --petsc ENV`."
)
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
    names = _MPIEXEC_SIZES if _in_slurm_shell() else (*_MPIEXEC_SIZES, "SLURM_STEP_NUM_TASKS")
    sizes = (os.environ.get(name, "") for name in names)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def _in_slurm_shell() -> bool:
    """Whether the step's tasks are those of `srun --pty bash`, and so no ranks of this program."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    # An srun from that shell hands the variable on. Its task is this process, or a script without a terminal.
    task = os.environ.get("SLURM_TASK_PID")
    with suppress(OSError):
        return task != str(os.getpid()) and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    return True


def _is_on_one_node() -> bool:
    """As Open MPI's mpiexec tells."""
    return os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == os.environ.get("OMPI_COMM_WORLD_SIZE", "")


def _keep_one_node_to_shared_memory() -> None:
    """Open MPI would also try every network interface, and print errors for those that lead nowhere."""
    if _is_on_one_node():
        os.environ.setdefault("OMPI_MCA_btl", SHARED_MEMORY)


@contextmanager
def _without_networks() -> Iterator[None]:
    """While MPI starts on one node. Programs that this one starts later must not inherit the settings.

    Who chooses a transport by OMPI_MCA_pml gets none of them.
    """
    is_alone = launched_ranks() == 1 and os.environ.keys().isdisjoint(_RANK_MARKS)
    wanted = _NO_NETWORK | _ALONE if is_alone else _NO_NETWORK if _is_on_one_node() else {}
    is_chosen = "OMPI_MCA_pml" in os.environ
    settings = {name: value for name, value in wanted.items() if not (is_chosen or name in os.environ)}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]


def world() -> "Intracomm":
    """Starts MPI alone."""
    use_one_thread()
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # a lone process needs no daemon
    _keep_one_node_to_shared_memory()
    try:
        with _without_networks():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py cannot load an MPI library: {error}\n"
            "Load your cluster's MPI module, or take MPI and PETSc from conda-forge: `setup.sh --petsc ENV`."
        ) from None
    if MPI.COMM_WORLD.size == 1 and launched_ranks() > 1:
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

    from rheodg.petsc_build import fault_of

    try:
        import petsc4py.lib

        extension = petsc4py.lib.ImportPETSc()  # loads the library, and makes no MPI call yet
    except (ImportError, ValueError) as error:
        raise InputError(f"petsc4py cannot be loaded: {error}\n{_REBUILD}") from None
    ours, theirs = _mpi_of(MPI.__file__), _mpi_of(extension.__file__)
    if ours != theirs:
        raise InputError(f"mpi4py uses {ours}, but PETSc was built with {theirs}.\n{_REBUILD}")
    if fault := fault_of(petsc4py.__version__, extension):
        raise InputError(f"{fault}. It is in {os.path.dirname(petsc4py.__file__)}.\n{_OTHER_PETSC}")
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
