"""Starts this command again on several MPI ranks."""

import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rheodg.runtime.errors import InputError
from rheodg.startup import world
from rheodg.stopping import StopRequest

# Open MPI 4 and 5 read these; any other MPI ignores them.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",  # by core, all would go to the first host
    "OMPI_MCA_orte_execute_quiet": "1",
}
_LAUNCHED = "RHEODG_LAUNCHED"  # names the file in which the ranks leave their status
_PR_SET_PDEATHSIG = 1


def find_mpiexec() -> str:
    """The environment's own comes first, since it need not be activated."""
    folders = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)])
    mpiexec = shutil.which("mpiexec", path=folders) or shutil.which("mpirun", path=folders)
    if mpiexec is None:
        raise InputError("--ranks needs mpiexec. Install MPI (Debian: openmpi-bin) or load its module.")
    return mpiexec


def launch(ranks: int) -> int:
    """Returns the ranks' exit status."""
    with tempfile.NamedTemporaryFile(prefix="rheodg-status-") as note:
        return _run_mpiexec(ranks, note.name) or int(note.read(1) or 0)


@contextmanager
def leaving_status_to_launcher() -> Iterator[None]:
    """If a rank exits with an error, Open MPI 5 buries its message under notices that no setting stops."""
    note = os.environ.get(_LAUNCHED)
    try:
        yield
    except SystemExit as ending:
        if not (note and ending.code in (1, 2)):
            raise
        if os.path.isfile(note):
            with open(note, "r+") as file:
                file.write(str(ending.code))
        elif world().rank == 0:  # on another host, where the others can leave it to the first
            raise


def _run_mpiexec(ranks: int, note: str) -> int:
    # Open MPI passes no environment on to other hosts, so what the ranks must know goes in their command.
    told = {name: value for name, value in os.environ.items() if name.startswith("RHEODG_")}
    told[_LAUNCHED] = note
    if sys.stderr.isatty():  # the ranks write to a pipe, and would draw no progress bar
        told |= {"TTY_COMPATIBLE": "1", "COLUMNS": str(os.get_terminal_size(2).columns or 80)}
    exports = shlex.join(map("=".join, told.items()))
    program = ["sh", "-c", f'export {exports}; exec "$@"', "sh", sys.executable, "-P", "-m", "rheodg"]
    child = subprocess.Popen(
        [find_mpiexec(), "-n", str(ranks), *program, *sys.argv[1:]],
        env={**OPEN_MPI_SETTINGS, **os.environ},
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,  # Ctrl-C must not reach mpiexec
        preexec_fn=_end_with_parent if sys.platform == "linux" else None,
    )

    # On SIGTERM mpiexec gives the ranks a second to live, too little for a checkpoint, and some builds pass
    # no other signal on. All pass their input on to rank 0, so the request to stop travels as a line.
    def ask() -> None:
        with suppress(OSError):
            assert child.stdin is not None
            child.stdin.write(b"\n")

    stop = StopRequest(ask=ask, insist=child.terminate)
    with stop.listening((signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)):
        _pass_on_log(child)
        status = child.wait()
    if status not in (0, 1, 2) and stop:  # during the set-up, or by a second Ctrl-C
        print("Interrupted.", file=sys.stderr)
    elif status not in (0, 1, 2):
        print(
            f"Error: a rank was killed or crashed (mpiexec's status is {status}). If the system ran out of "
            "memory, lower mesh.refine or method.degree. --resume continues from the last checkpoint.",
            file=sys.stderr,
        )
    return status if status in (0, 2) else 1


def _pass_on_log(child: subprocess.Popen[bytes]) -> None:
    """mpiexec would end the run once it cannot write, as when the log's reader has gone."""
    assert child.stderr is not None
    while text := child.stderr.read(2**16):
        with suppress(OSError):
            sys.stderr.buffer.write(text)
            sys.stderr.buffer.flush()


def listen_to_launcher() -> None:
    def wait() -> None:
        if os.read(0, 1):
            os.kill(os.getpid(), signal.SIGTERM)

    if os.environ.pop(_LAUNCHED, None):
        threading.Thread(target=wait, daemon=True).start()


def stop_on_sigusr1() -> None:
    signal.signal(signal.SIGUSR1, lambda *_: signal.raise_signal(signal.SIGTERM))


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
