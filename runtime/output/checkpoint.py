"""The checkpoint file: states by global cell number, which pass through rank 0 a block at a time.

HDF5's user block opens the file with two lines of text: the format, and the SHA-256 of all that follows the
block. So damage anywhere is found before HDF5 reads a byte.
"""

from __future__ import annotations

import hashlib
import io
import json
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rheodg.runtime.errors import InputError
from rheodg.runtime.output.files import as_file_name, replacing, together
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


def _blocks(cell_ids: np.ndarray, cells: int, like: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Ranges of global cell numbers, each with the places of this rank's cells that lie in it."""
    length = max(1, BLOCK_BYTES // max(1, like.itemsize * math.prod(like.shape[1:])))
    order = np.argsort(cell_ids)
    starts = range(0, cells, length)
    for start, mine in zip(
        starts, np.split(order, np.searchsorted(cell_ids[order], starts[1:])), strict=True
    ):
        yield slice(start, min(start + length, cells)), mine


def _key(group: str, kind: str, name: str) -> str:
    return f"{group}/{kind}/{as_file_name(name)}"


def write(path: Path, header: dict[str, Any], states: dict[str, State], cells: int, comm: Comm) -> None:
    """Save named states and a header that JSON can hold. Collective."""
    names = {
        group: {"fields": sorted(state.fields), "scalars": sorted(state.scalars)}
        for group, state in states.items()
    }
    with ExitStack() as renaming, ExitStack() as closing:
        with together(comm, path):
            if comm.rank == 0:
                import h5py

                partial = renaming.enter_context(replacing(path))
                raw = closing.enter_context(_PatientFile(partial, "w+"))
                file = closing.enter_context(h5py.File(raw, "w", userblock_size=_USER_BLOCK))
                file.attrs["format"] = FORMAT
                file["header"] = np.bytes_(json.dumps({**header, "cells": cells, "names": names}))
                for group, state in states.items():
                    for name, values in state.scalars.items():
                        file[_key(group, "scalars", name)] = values
                    for name, values in state.fields.items():
                        shape = (cells, *values.shape[1:])
                        file.create_dataset(_key(group, "fields", name), shape, values.dtype)
        for group, state in states.items():
            for name, values in sorted(state.fields.items()):
                for span, mine in _blocks(state.cell_ids, cells, values):
                    parts = comm.gather((state.cell_ids[mine], values[mine]))
                    with together(comm, path):
                        if parts is not None:
                            ids, block = map(np.concatenate, zip(*parts, strict=True))
                            file[_key(group, "fields", name)][span] = block[np.argsort(ids)]
                            raw.check()
        with together(comm, path):
            if comm.rank == 0:
                closing.close()
                raw.check()
                with partial.open("rb+") as sealed:
                    sealed.write(_seal(partial))
                renaming.close()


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
    states: dict[str, State] = {}
    with ExitStack() as closing:
        with together(comm, path):
            if comm.rank == 0:
                import h5py

                file = closing.enter_context(h5py.File(path, "r", locking=False))
                for group, names in header["names"].items():
                    states[group] = State(
                        cell_ids[:0],
                        {name: file[_key(group, "fields", name)][:0] for name in names["fields"]},
                        {name: file[_key(group, "scalars", name)][...] for name in names["scalars"]},
                    )
        states = comm.bcast(states)  # so far with no cells
        for group, state in states.items():
            fields = {}
            for name, like in state.fields.items():
                values = fields[name] = np.empty((len(cell_ids), *like.shape[1:]), like.dtype)
                for span, mine in _blocks(cell_ids, header["cells"], like):
                    wanted, parts = comm.gather(cell_ids[mine] - span.start), None
                    with together(comm, path):
                        if wanted is not None:
                            block = file[_key(group, "fields", name)][span]
                            parts = [block[places] for places in wanted]
                    values[mine] = comm.scatter(parts)
            states[group] = State(cell_ids, fields, state.scalars)
    return states
