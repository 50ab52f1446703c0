"""Kernels on demand: from the cache, or generated and compiled now on the cores that are free."""

import ctypes
import functools
import logging
import os
import platform
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from itertools import count
from math import inf
from pathlib import Path
from queue import PriorityQueue

from rheodg.codegen.build import cache, toolchain
from rheodg.codegen.build.cache import Entry
from rheodg.codegen.build.errors import CompilerError
from rheodg.codegen.build.fingerprint import digest, fingerprint, is_bundled
from rheodg.codegen.build.helper import Helper
from rheodg.codegen.build.toolchain import Processor
from rheodg.codegen.kernels.recipe import FormRecipe, Recipe
from rheodg.codegen.lowering.convention import Signature
from rheodg.codegen.lowering.options import Options

Request = tuple[Recipe, Options]
SUFFIXES = {"c": ".c", "opencl": ".cl"}
CORES_PER_WRITER = 3  # a source takes about twice as long to compile as to write
FORMS_PER_HELPER = 8  # fewer do not repay its start
MAX_WORKERS = 8
REPORT_EVERY = 5.0  # seconds
SWITCH_EVERY = 1e-4  # seconds

_log = logging.getLogger("rheodg")
_generating = threading.Lock()


def build(
    requests: Sequence[Request], processor: Processor | None, rank: int = 0, ranks: int = 1
) -> list[Entry]:
    """Shared libraries for the processor or, without one, the sources.

    Ranks that ask for the same kernels each begin with their own share. Then they work backwards through
    the others', and find most of those in the cache. None ever waits for another.
    """
    jobs = [_Job(*request, processor) for request in requests]
    start, stop = (len(jobs) * r // ranks for r in (rank, rank + 1))
    order = jobs[start:stop] + (jobs[stop:] + jobs[:start])[::-1]
    if missing := [job for job in order if not job.look_up()]:
        workers = min(len(missing), MAX_WORKERS, max(1, free_cores() // ranks))
        _Crew(missing, in_order=ranks > 1).finish(workers)
    return [job.entry for job in jobs if job.entry]


def free_cores() -> int:
    """Counting the one that this thread runs on."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError, IndexError):
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
        return min(allowed, (os.cpu_count() or 1) - running + 1)
    return allowed


class _Job:
    """The source is kept under what generates it, and the library under the source and the flags."""

    def __init__(self, recipe: Recipe, options: Options, processor: Processor | None) -> None:
        self.recipe, self.options, self.processor = recipe, options, processor
        self._key = f"source-{fingerprint(recipe, options)}"
        self.source: Entry | None = None
        self.entry: Entry | None = None

    def look_up(self) -> Entry | None:
        self.source = self.entry = self.source or cache.find(self._key)
        if self.source and self.processor:
            library = cache.find(_library_key(self.source, self.processor))
            self.entry = Entry(self.source.signature, library.path) if library and _loads(library) else None
        return self.entry

    def write(self, helper: Helper | None) -> None:
        self.look_up()
        if not self.source:
            text, signature = self._generate(helper)
            self.source = cache.publish(self._key, signature, text.encode(), SUFFIXES[self.options.target])

    def compile(self) -> None:
        if not self.look_up():
            assert self.source and self.processor
            with tempfile.TemporaryDirectory(prefix="rheodg-") as scratch:
                toolchain.build(self.source.path, Path(scratch, "kernel.so"), self.processor)
                content = Path(scratch, "kernel.so").read_bytes()
            key = _library_key(self.source, self.processor)
            self.entry = cache.publish(key, self.source.signature, content, ".so", _load)

    def _generate(self, helper: Helper | None) -> tuple[str, Signature]:
        if helper and is_bundled(self.recipe) and (result := helper.generate(self.recipe, self.options)):
            return result
        with _generating:
            from rheodg.codegen.compiler import generate  # loopy takes a second to import

            return generate(self.recipe, self.options)


def _load(library: Entry) -> None:
    try:
        ctypes.CDLL(str(library.path))
    except OSError as error:
        raise CompilerError(
            f"Cannot load a kernel that {toolchain.compiler()[0]} has just built: {error}\n"
            "Name a compiler for this system's C library in CC, and a folder from which programs may run in "
            "RHEODG_CACHE."
        ) from None


def _loads(library: Entry) -> bool:
    """One that a newer system has left in a shared folder may not, and is built again."""
    with suppress(CompilerError):
        _load(library)
        return True
    return False


def _library_key(source: Entry, processor: Processor) -> str:
    """Without the compiler's name, which a node that has no compiler cannot know."""
    flags = [word for word in toolchain.command(processor) if word.startswith("-")]
    return f"library-{digest(repr([source.path.name, platform.system(), platform.machine(), flags]))}"


@functools.cache
def _announce(folder: Path) -> None:
    _log.info("Building kernels, which later runs will find in %s", folder)


@contextmanager
def _short_turns() -> Iterator[None]:
    """After each of its many system calls, a compiling thread would wait 5 ms for the one that writes."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_EVERY)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


class _Crew:
    """A thread for each core. Some write the sources first, and all then run the C compiler.

    The longest source goes first, so that the cores end together, unless other ranks count on the order.
    """

    def __init__(self, jobs: list[_Job], in_order: bool) -> None:
        self._jobs, self._in_order, self._reported = jobs, in_order, time.monotonic()
        self._unwritten, self._taken = deque(enumerate(jobs)), count()
        self._written: PriorityQueue[tuple[float, int]] = PriorityQueue()

    def finish(self, workers: int) -> None:
        _announce(cache.folder())
        forms = sum(isinstance(job.recipe, FormRecipe) and not job.source for job in self._jobs)
        cores = CORES_PER_WRITER if self._jobs[0].processor else 1
        helpers = min((workers - 1) // cores, forms // FORMS_PER_HELPER)
        with _short_turns(), ThreadPoolExecutor(workers) as pool:
            others = [pool.submit(self._work, Helper() if n < helpers else None) for n in range(workers - 1)]
            self._work(None, writes=True)
            for other in others:
                other.result()

    def _work(self, helper: Helper | None, writes: bool = False) -> None:
        try:
            if helper:
                with closing(helper):
                    self._write(helper)
            elif writes:
                self._write(None)
            while next(self._taken) < len(self._jobs) and (job := self._next_written()):
                job.compile()
                self._report(job)
        except BaseException:  # the others stop too
            self._unwritten.clear()
            for _ in self._jobs:
                self._written.put((-inf, -1))
            raise

    def _write(self, helper: Helper | None) -> None:
        while numbered := self._next_unwritten():
            number, job = numbered
            job.write(helper)
            assert job.source
            self._written.put((0 if self._in_order else -job.source.path.stat().st_size, number))
            self._report(job)

    def _next_unwritten(self) -> tuple[int, _Job] | None:
        with suppress(IndexError):
            return self._unwritten.popleft()
        return None

    def _next_written(self) -> _Job | None:
        _, number = self._written.get()
        return self._jobs[number] if number >= 0 else None

    def _report(self, job: _Job) -> None:
        if time.monotonic() > self._reported + REPORT_EVERY:
            self._reported = time.monotonic()
            done = sum(bool(each.source) + bool(each.entry) for each in self._jobs) // 2
            _log.info("  kernel %d of %d: %s", done, len(self._jobs), job.recipe.name)
