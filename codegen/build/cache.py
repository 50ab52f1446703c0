"""Files that are costly to make, kept on disk under a key.

An entry is a file that is named after its checksum, and a record that points to it. Both appear by a
rename and no entry is ever removed, so no process waits for a lock or loses a file to another.
"""

import atexit
import json
import logging
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from platformdirs import user_cache_path

from rheodg.codegen.build.fingerprint import digest
from rheodg.codegen.lowering.convention import Argument, Signature

_stand_ins: dict[Path, Path] = {}  # private folders, for those that cannot be written


@dataclass(frozen=True)
class Entry:
    signature: Signature
    path: Path  # the source, or the shared library


Check = Callable[[Entry], None]


def folder() -> Path:
    return Path(os.environ.get("RHEODG_CACHE") or user_cache_path("rheodg") / "kernels").absolute()


def is_kept(entry: Entry) -> bool:
    """Whether it outlives this process."""
    return entry.path.parent == folder()


def find(key: str) -> Entry | None:
    """The entry, if it is there and whole."""
    stand_in = _stand_ins.get(folder())
    return _read(folder(), key) or (_read(stand_in, key) if stand_in else None)


def publish(key: str, signature: Signature, content: bytes, suffix: str, check: Check | None = None) -> Entry:
    """`check` sees the file in its place. If it raises, there is no entry."""
    shared = folder()
    if shared not in _stand_ins:
        try:
            return _write(shared, key, signature, content, suffix, check)
        except OSError as error:
            private = Path(tempfile.mkdtemp(prefix="rheodg-"))
            atexit.register(shutil.rmtree, private, ignore_errors=True)
            if _stand_ins.setdefault(shared, private) == private:
                logging.getLogger("rheodg").warning(
                    "Cannot write the kernel cache %s (%s), so new kernels last for this run only. "
                    "Set RHEODG_CACHE to a folder that you can write.",
                    shared,
                    error.strerror,
                )
    return _write(_stand_ins[shared], key, signature, content, suffix, check)


def _read(place: Path, key: str) -> Entry | None:
    try:
        checksum, _, text = (place / f"{key}.entry").read_text(encoding="utf-8").partition("\n")
        if checksum != digest(text):
            return None
        record = json.loads(text)
        path = place / record.pop("file")
        if not path.stem.endswith(digest(path.read_bytes())):
            return None
        arguments = tuple(Argument(**a | {"shape": tuple(a["shape"])}) for a in record.pop("arguments"))
        return Entry(Signature(arguments=arguments, **record), path)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(
    place: Path, key: str, signature: Signature, content: bytes, suffix: str, check: Check | None
) -> Entry:
    place.mkdir(parents=True, exist_ok=True)
    path = place / f"{signature.name}-{digest(content)}{suffix}"
    text = json.dumps(asdict(signature) | {"file": path.name})
    is_new = not path.exists()
    _put(path, content)
    try:
        if check:
            check(Entry(signature, path))
    except Exception:
        if is_new:  # an older file may serve nodes of another system
            path.unlink(missing_ok=True)
        raise
    _put(place / f"{key}.entry", f"{digest(text)}\n{text}".encode())
    return Entry(signature, path)


def _put(path: Path, content: bytes) -> None:
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        # A whole file stays: on NFS, replacing a library would take it from the nodes that have loaded it.
        if not (path.is_file() and path.read_bytes() == content):
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
