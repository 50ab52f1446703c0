"""Where kernels run. This file has the processor's back end, and what every back end offers."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.build.cache import Entry
from rheodg.codegen.build.errors import CompilerError
from rheodg.codegen.kernels.recipe import Recipe
from rheodg.codegen.lowering.convention import Precision, Signature
from rheodg.codegen.lowering.options import Options

Array = Any  # in a back end's memory. Kernels take numpy arrays as well.
Launch = Callable[[int, Mapping[str, Any]], None]  # takes the count, and the arguments that are not bound
Tape = list[tuple[Callable[..., Any], tuple[Any, ...]]]  # calls, with their arguments
DTYPES = {"double": np.float64, "float": np.float32, "int": np.int32}
ALIGNMENT = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _address(array: np.ndarray, dtype: type) -> int:
    """Asking numpy takes longer than a small kernel, so that is for arrays that are read-only or empty."""
    assert array.dtype.type is dtype
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        assert array.flags.c_contiguous
        return array.ctypes.data


def _converted(kind: Any, value: Any) -> Any:
    return kind.from_buffer(value) if isinstance(value, np.ndarray) else kind(value)


class Kernel:
    """Declaring a kernel costs nothing. All that are declared are built together, when one is needed."""

    def __init__(self, backend: "Backend", recipe: Recipe, options: Options) -> None:
        self.backend, self.recipe, self.options = backend, recipe, options
        self.entry: Entry | None = None
        self._launch: Launch | None = None

    @property
    def signature(self) -> Signature:
        return self._built().signature

    def bind(self, arguments: Mapping[str, Any]) -> Launch:
        """Fixes some arrays, which saves time in each call."""
        return self.backend.load(self._built(), arguments)

    def __call__(self, count: int, **arguments: Any) -> None:
        self._launch = self._launch or self.bind({})
        self._launch(count, arguments)

    def _built(self) -> Entry:
        if self.entry is None:
            self.backend.build()
        assert self.entry is not None
        return self.entry


class Backend:
    """Compiled C on the processor. `rank` and `ranks` let processes share the work of building kernels."""

    target: Any = "c"
    tape: Tape | None = None  # while a `Replayed` function is recorded

    def __init__(self, processor: toolchain.Processor | None = None, rank: int = 0, ranks: int = 1) -> None:
        self.processor, self._share = processor or toolchain.host(), (rank, ranks)
        self.kernels: dict[tuple[Recipe, Options], Kernel] = {}

    def lanes(self, precision: Precision) -> int:
        return self.processor.lanes(precision)

    def kernel(self, recipe: Recipe, precision: Precision, geometry: Any = "curved") -> Kernel:
        key = recipe, Options(geometry, precision, self.lanes(precision), self.target)
        return self.kernels.setdefault(key, Kernel(self, *key))

    def build(self) -> None:
        waiting = {request: kernel for request, kernel in self.kernels.items() if kernel.entry is None}
        entries = library.build(list(waiting), self.processor if self.target == "c" else None, *self._share)
        for kernel, entry in zip(waiting.values(), entries, strict=True):
            kernel.entry = entry

    def each_time(self, step: Callable[..., None], *arguments: Any) -> None:
        """Work on the host, within a function that may be replayed."""
        tape, self.tape = self.tape, None
        step(*arguments)
        if tape is not None:
            self.tape = tape
            tape.append((step, arguments))

    def zeros(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        return aligned_zeros(shape, dtype)

    def put(self, values: np.ndarray, dtype: Any) -> Array:
        array = self.zeros(values.shape, dtype)
        self.write(array, values)
        return array

    def write(self, array: Array, values: np.ndarray, start: int = 0) -> None:
        """Overwrites entries from the flat index `start` on."""
        assert self.tape is None
        array.reshape(-1)[start : start + values.size].reshape(values.shape)[...] = values

    def read(self, array: Array, start: int = 0) -> np.ndarray:
        """The entries from `start` on, as a flat array that must not be changed or kept."""
        assert self.tape is None
        return np.asarray(array).reshape(-1)[start:]

    @contextmanager
    def on_host(self, array: Array) -> Iterator[np.ndarray]:
        """The flat array, to be changed in place."""
        yield self.read(array)

    def load(self, entry: Entry, bound: Mapping[str, Any]) -> Launch:
        arguments = entry.signature.arguments
        try:
            shared = ctypes.CDLL(str(entry.path))
        except OSError as error:
            raise CompilerError(
                f"Cannot load a kernel: {error}\nSet RHEODG_CACHE to a folder from which programs may run, "
                "and that no other operating system shares."
            ) from None
        # The untyped one is for arguments that are converted beforehand.
        function, untyped = shared[entry.signature.name], shared[entry.signature.name]
        scalars = {"double": ctypes.c_double, "float": ctypes.c_float}
        types = [scalars[a.type] if a.role == "parameter" else ctypes.c_void_p for a in arguments]
        function.argtypes, function.restype, untyped.restype = [ctypes.c_int, *types], None, None

        values = [_address(bound[a.name], DTYPES[a.type]) if a.name in bound else None for a in arguments]
        free = [
            (i, a.name, None if a.role == "parameter" else DTYPES[a.type])
            for i, a in enumerate(arguments)
            if a.name not in bound
        ]

        def launch(count: int, given: Mapping[str, Any], _alive: object = dict(bound)) -> None:
            for i, name, dtype in free:
                values[i] = given[name] if dtype is None else _address(given[name], dtype)
            if count:
                function(count, *values)
                if self.tape is not None:
                    self.tape.append((untyped, (int(count), *map(_converted, types, values))))

        return launch
