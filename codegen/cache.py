"""Compiled kernels on disk. An entry is a folder that appears by one rename, so nobody ever waits for a lock."""

import hashlib
import json
import os
import platform
import shutil
import tempfile
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from platformdirs import user_cache_path

from rheodg.codegen import toolchain
from rheodg.codegen.convention import Argument, Signature
from rheodg.codegen.options import Options
from rheodg.codegen.recipe import Recipe
from rheodg.codegen.toolchain import Processor

PRODUCTS = {"c": "kernel.so", "opencl": "kernel.cl"}


@dataclass(frozen=True)
class Entry:
    signature: Signature
    path: Path  # the shared library, or the OpenCL source


def folder() -> Path:
    return Path(os.environ.get("RHEODG_CACHE") or user_cache_path("rheodg") / "kernels")


@cache
def _generator_digest() -> str:
    """Changes whenever the compiler or a form does."""
    roots = [Path(str(files(package))) for package in ("rheodg.codegen", "rheodg.templates")]
    sources = sorted(path for root in roots for path in root.rglob("*") if path.suffix in (".py", ".h", ".cl"))
    return _digest(b"".join(path.read_bytes() for path in sources))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def key(recipe: Recipe, options: Options, processor: Processor) -> str:
    build = [platform.machine(), *toolchain.command(processor)] if options.target == "c" else []
    text = repr([_generator_digest(), recipe.describe(), options, build])
    return f"{recipe.name}-{_digest(text.encode())[:24]}"


def find(name: str) -> Entry | None:
    """The entry, if it is there and whole."""
    try:
        record = json.loads((folder() / name / "signature.json").read_text())
        path = folder() / name / record.pop("product")
        if record.pop("checksum") != _digest(path.read_bytes()):
            return None
        arguments = tuple(Argument(**a | {"shape": tuple(a["shape"])}) for a in record.pop("arguments"))
        return Entry(Signature(arguments=arguments, **record), path)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def publish(name: str, source: str, signature: Signature, target: str, processor: Processor) -> Entry:
    folder().mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder()))
    product = draft / PRODUCTS[target]
    try:
        if target == "c":
            (draft / "kernel.c").write_text(source)
            toolchain.build(draft / "kernel.c", product, processor)
        else:
            product.write_text(source)
        record = asdict(signature) | {"product": product.name, "checksum": _digest(product.read_bytes())}
        (draft / "signature.json").write_text(json.dumps(record))
        if find(name) is None:
            shutil.rmtree(folder() / name, ignore_errors=True)
        try:
            draft.rename(folder() / name)
        except OSError:
            if find(name) is None:  # else another process was faster
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Entry(signature, folder() / name / product.name)
