"""Files that are whole or absent, and failures that all ranks share."""

from __future__ import annotations

import errno
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rheodg.runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` once it is whole and on the disk."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode())


def as_file_name(name: str) -> str:
    """A user's name as one harmless part of a path. Different names stay different."""
    escaped = re.sub(r"[^\w\- ]", lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)
    if len(escaped.encode()) <= 200:
        return escaped
    return f"{escaped[:40]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def write_failure(path: Path, error: OSError) -> RunError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return RunError(
        f"{path}: cannot write: {error.strerror or error}.\n"
        f"What was written earlier is whole. {'Make room' if full else 'Mend that'}, "
        "then go on from the last checkpoint with --resume."
    )


@contextmanager
def together(comm: Comm, path: Path) -> Iterator[None]:
    """Work on `path` without communication. If it fails on one rank, all ranks raise the same error."""
    failure: Exception | None = None
    cause = None
    try:
        yield
    except (InputError, RunError) as error:
        failure, cause = error, error.__cause__
    except OSError as error:
        failure, cause = write_failure(path, error), error
    except Exception as error:
        failure, cause = RunError(f"{path}: {type(error).__name__} on rank {comm.rank}: {error}"), error
    for shared in comm.allgather(failure):
        if shared is not None:
            raise shared from cause
