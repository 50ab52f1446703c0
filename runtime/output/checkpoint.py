"""The checkpoint file: states by global cell number, of which each rank writes and reads its own ranges.

HDF5's user block opens the file with two lines of text: the format, and the SHA-256 of all that follows the
block. So damage anywhere is found before HDF5 reads a byte.

HDF5 need not be parallel: the first rank has it lay the file out, and the ranks fill in the fields' bytes.
"""

from __future__ import annotations

import fcntl
import hashlib
import io
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.output.files import PARTIAL, as_file_name, replacing, together
from rheodg.runtime.schemes.state import State

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

FORMAT = 1
BLOCK_BYTES = 32 << 20
_USER_BLOCK = 512


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one, until `check` is called."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


def _seal(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(_USER_BLOCK)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"rheodg checkpoint {FORMAT}\nsha256 {digest}\n".encode().ljust(_USER_BLOCK, b"\0")


def _rounds(
    cell_ids: np.ndarray, cells: int, like: np.ndarray, comm: Comm
) -> Iterator[tuple[slice, list[np.ndarray]]]:
    """Ranks take ranges of global cell numbers in turn.

    For each round: this rank's range, and by rank the places of this rank's cells that lie in that one's.
    """
    fitting = BLOCK_BYTES // max(1, like.itemsize * math.prod(like.shape[1:]))
    length, order = max(1, min(fitting, math.ceil(cells / comm.size))), np.argsort(cell_ids)
    for first in range(0, cells, length * comm.size):
        ends = np.minimum(first + length * np.arange(comm.size + 1), cells)
        places = np.split(order, np.searchsorted(cell_ids, ends, sorter=order))[1:-1]
        yield slice(*ends[comm.rank : comm.rank + 2].tolist()), places


def _key(group: str, kind: str, name: str) -> str:
    return f"{group}/{kind}/{as_file_name(name)}"


def write(path: Path, header: dict[str, Any], states: dict[str, State], cells: int, comm: Comm) -> None:
    """Save named states and a header that JSON can hold. Collective."""
    with ExitStack() as renaming:
        starts: dict[tuple[str, str], tuple[int, np.dtype]] = {}
        with together(comm, path):
            if comm.rank == 0:
                starts = _lay_out(renaming.enter_context(replacing(path)), header, states, cells)
        partial, starts = path.with_name(path.name + PARTIAL), comm.bcast(starts)
        for (group, name), (start, dtype) in starts.items():
            cell_ids, values = states[group].cell_ids, states[group].fields[name].astype(dtype, copy=False)
            for span, places in _rounds(cell_ids, cells, values, comm):
                parts = comm.alltoall([(cell_ids[each], values[each]) for each in places])
                with together(comm, path):
                    ids, block = map(np.concatenate, zip(*parts, strict=True))
                    if block.size:
                        _fill(partial, start + span.start * block[:1].nbytes, block[np.argsort(ids)])
        with together(comm, path):
            if comm.rank > 0:  # the first does so as it renames
                with partial.open("rb+") as file:
                    os.fsync(file.fileno())
        with together(comm, path):
            if comm.rank == 0:
                with partial.open("rb+") as file:
                    file.write(_seal(partial))
                renaming.close()


def _lay_out(
    path: Path, header: dict[str, Any], states: dict[str, State], cells: int
) -> dict[tuple[str, str], tuple[int, np.dtype]]:
    """Writes all but the fields. Returns the byte at which each of those starts, and its type."""
    import h5py

    names = {
        group: {"fields": sorted(state.fields), "scalars": sorted(state.scalars)}
        for group, state in states.items()
    }
    at_once, starts = h5py.h5p.create(h5py.h5p.DATASET_CREATE), {}
    at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with _PatientFile(path, "w+") as raw, h5py.File(raw, "w", userblock_size=_USER_BLOCK) as file:
        file.attrs["format"] = FORMAT
        file["header"] = np.bytes_(json.dumps({**header, "cells": cells, "names": names}))
        for group, state in states.items():
            for name, values in state.scalars.items():
                file[_key(group, "scalars", name)] = values
            for name, values in state.fields.items():
                shape = (cells, *values.shape[1:])
                field = file.create_dataset(_key(group, "fields", name), shape, values.dtype, dcpl=at_once)
                starts[group, name] = field.id.get_offset(), values.dtype
    raw.check()
    return starts


def _fill(path: Path, start: int, block: np.ndarray) -> None:
    with open(os.open(path, os.O_WRONLY), "wb") as file:
        # Without a lock, NFS may write back whole pages, over the bytes of a rank on another host.
        with suppress(OSError):  # some network file systems have no locks
            fcntl.lockf(file, fcntl.LOCK_EX, block.nbytes, start)
        file.seek(start)
        file.write(np.ascontiguousarray(block).data)


def read_header(path: Path) -> dict[str, Any]:
    """Check the whole file, and return the header that it was written with."""
    import h5py

    try:
        with path.open("rb") as file:
            opening = file.read(_USER_BLOCK)
        seal = _seal(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error.strerror}.") from error
    version = re.match(rb"rheodg checkpoint (\d+)\n", opening)
    if version and int(version[1]) > FORMAT:
        raise InputError(
            f"{path}: the checkpoint has format {int(version[1])}, and this rheodg reads up to {FORMAT}.\n"
            "Resume with the rheodg that wrote it, or a later one."
        )
    if opening != seal:
        cause = "its checksum does not match" if version else "it does not begin as a rheodg checkpoint does"
        raise InputError(
            f"{path}: the checkpoint is damaged: {cause}.\n"
            "Put a whole copy in its place, or start again with --overwrite."
        )
    with h5py.File(path, "r", locking=False) as file:
        return json.loads(file["header"][()])


def read(path: Path, header: dict[str, Any], cell_ids: np.ndarray, comm: Comm) -> dict[str, State]:
    """The saved states on the given cells, in their order. `header` is from `read_header`. Collective."""
    import h5py

    states = {}
    with ExitStack() as closing:
        with together(comm, path):
            file = closing.enter_context(h5py.File(path, "r", locking=False))
        for group, names in header["names"].items():
            with together(comm, path):
                scalars = {name: file[_key(group, "scalars", name)][...] for name in names["scalars"]}
                stored = {name: file[_key(group, "fields", name)] for name in names["fields"]}
            fields = {name: np.empty((len(cell_ids), *s.shape[1:]), s.dtype) for name, s in stored.items()}
            for name, values in fields.items():
                for span, places in _rounds(cell_ids, header["cells"], values, comm):
                    with together(comm, path):
                        block = stored[name][span]
                    wanted = comm.alltoall([cell_ids[each] for each in places])
                    parts = comm.alltoall([block[ids - span.start] for ids in wanted])
                    values[np.concatenate(places)] = np.concatenate(parts)
            states[group] = State(cell_ids, fields, scalars)
    return states
