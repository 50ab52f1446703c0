"""The C compiler and the processor that it compiles for."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rheodg.codegen.build.errors import CompilerError
from rheodg.codegen.lowering.convention import Precision
from rheodg.codegen.lowering.options import Options

# No -ffast-math: it would drop NaNs, and can change the floating-point mode of the whole process.
FLAGS = ("-std=gnu11", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared")

_V2 = {"cx16", "lahf_lm", "popcnt", "sse4_1", "sse4_2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
# What -march=x86-64-v3 and -v4 stand for. gcc knows those names only from version 11 on, and clang from 12.
_V3_FLAGS = ("-march=x86-64", "-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mf16c", "-mlzcnt", "-mmovbe")
_V4_FLAGS = (*_V3_FLAGS, "-mavx512f", "-mavx512bw", "-mavx512cd", "-mavx512dq", "-mavx512vl")
OLDEST_GCC = 9  # for __builtin_convertvector


@dataclass(frozen=True)
class Processor:
    """A family of processors that run the same machine code."""

    name: str
    vector_bytes: int
    flags: tuple[str, ...]
    features: frozenset[str] = frozenset()

    def lanes(self, precision: str) -> int:
        return self.vector_bytes // (4 if precision == "float" else 8)


# Kernels spell out their vectors, so the instruction set is all that matters of a processor.
PROCESSORS = {
    processor.name: processor
    for processor in (
        Processor("x86-64-v4", 64, (*_V4_FLAGS, "-mprefer-vector-width=512"), frozenset(_V4)),
        Processor("x86-64-v3", 32, _V3_FLAGS, frozenset(_V3)),
        Processor("x86-64", 16, ("-march=x86-64",), frozenset({"sse2"})),
        Processor("portable", 16, ("-DRHEODG_PORTABLE",)),
    )
}
OPENCL_LANES = {"double": 8, "float": 16}  # on any device: neighbouring work-items share 64 bytes


def options_for(processor: Processor | None, geometry: Any, precision: Precision = "double") -> Options:
    """Without a processor, for OpenCL."""
    if processor is None:
        return Options(geometry, precision, OPENCL_LANES[precision], "opencl")
    return Options(geometry, precision, processor.lanes(precision))


@cache
def runnable() -> list[Processor]:
    """The families whose code this host can run, the fastest first."""
    try:
        line = re.search(r"^flags\s*:(.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    except OSError:
        line = None
    features = set(line[1].split()) if line and platform.machine() == "x86_64" else set()
    return [processor for processor in PROCESSORS.values() if processor.features <= features]


def host() -> Processor:
    name = os.environ.get("RHEODG_CPU") or runnable()[0].name
    if PROCESSORS.get(name) not in runnable():
        choices = ", ".join(processor.name for processor in runnable())
        raise CompilerError(
            f"RHEODG_CPU is {name!r}, but this machine runs only {choices}. Unset it, or pick one."
        )
    return PROCESSORS[name]


def oldest(processors: Iterable[Processor]) -> Processor:
    """The family whose code all of these can run."""
    return max(processors, key=list(PROCESSORS.values()).index)


def family_of(name: str) -> Processor | None:
    """Takes a family's name, or one that the C compiler knows for -march."""
    if name in PROCESSORS or not re.fullmatch(r"[\w.+-]+", name):
        return PROCESSORS.get(name)
    if not (macros := _macros(f"-march={name}")):
        return None
    marks = {"__AVX512VL__": "x86-64-v4", "__AVX2__": "x86-64-v3", "__x86_64__": "x86-64"}
    return PROCESSORS[next((family for macro, family in marks.items() if macro in macros), "portable")]


def _macros(*flags: str) -> dict[str, str]:
    """Those that the compiler defines by itself; none if it fails."""
    arguments = [*compiler(), *flags, "-dM", "-E", "-x", "c", os.devnull]
    try:
        printed = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return {}
    return dict(re.findall(r"^#define (\w+) (.*)", printed, re.MULTILINE))


def compiler() -> list[str]:
    """CC, or else the environment's own compiler, which need not be on the path, or else the system's."""
    names = (os.path.join(sys.prefix, "bin", "cc"), "cc", "gcc", "clang")
    return shlex.split(os.environ.get("CC", "")) or [next(filter(shutil.which, names), "cc")]


def command(processor: Processor) -> list[str]:
    return [*compiler(), *FLAGS, *processor.flags]


def build(source: Path, library: Path, processor: Processor) -> None:
    # The process has the C library already, and reading it takes most of the linker's time. But a compiler
    # or a flag of the user's own, such as a sanitizer, may need its libraries.
    libraries = ["-lm"] if os.environ.get("CC") else ["-nostdlib", "-lm"]
    arguments = [*command(processor), str(source), "-o", str(library), *libraries]
    try:
        done = subprocess.run(arguments, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise CompilerError(
            f"Cannot start the C compiler {arguments[0]!r}: {error.strerror}. Install gcc or clang, name one "
            "in CC, or fill the kernel cache on another machine with `rheodg generate CASE`."
        ) from error
    words = (done.stderr + done.stdout).strip()[:4000]
    if done.returncode:
        _refuse_old_gcc()
        raise CompilerError(f"The C compiler failed: {shlex.join(arguments)}\n{words}")
    if not (library.is_file() and library.stat().st_size):
        raise CompilerError(f"The C compiler wrote no library: {shlex.join(arguments)}\n{words}")


def _refuse_old_gcc() -> None:
    macros = _macros()
    if "__clang__" not in macros and int(macros.get("__GNUC__", OLDEST_GCC)) < OLDEST_GCC:
        raise CompilerError(
            f"The C compiler {shlex.join(compiler())} is gcc {macros['__GNUC__']}, and kernels need gcc "
            f"{OLDEST_GCC} or newer, or clang. Load a newer one's module, or name one in CC."
        )
