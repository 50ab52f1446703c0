"""Arrays in an OpenCL device's memory, and vectors there that can stand in for numpy's."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from rheodg.runtime.discretization.backend import Backend


@dataclass(frozen=True, eq=False)
class DeviceArray:
    buffer: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int  # bytes

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def part(self, start: int, size: int) -> Self:
        """Some of the flat array's entries, in the same memory."""
        return replace(self, shape=(size,), offset=self.offset + start * self.dtype.itemsize)


class Arithmetic:
    """On vectors of doubles, by pyopencl's own kernels. Only the values of dot products come to the host."""

    def __init__(self, backend: Backend, queue: Any) -> None:
        from pyopencl.array import Array
        from pyopencl.elementwise import ElementwiseKernel
        from pyopencl.reduction import ReductionKernel
        from pyopencl.tools import ImmediateAllocator, MemoryPool

        self.backend, self._queue, self._array = backend, queue, Array
        self._pool = MemoryPool(ImmediateAllocator(queue))  # for partial sums
        arguments = "double *z, double a, double *x, double b, double *y"
        self._combine = ElementwiseKernel(queue.context, arguments, "z[i] = a * x[i] + b * y[i]")
        self._dot: Any = ReductionKernel(
            queue.context, np.float64, "0", "a + b", "x[i] * y[i]", "double *x, double *y"
        )

    def vector(self, size: int) -> "DeviceVector":
        return DeviceVector(**vars(self.backend.zeros(size, float)), arithmetic=self)

    def combine(self, result: DeviceArray, a: float, x: DeviceArray, b: float, y: DeviceArray) -> None:
        """result = a x + b y. It may be one of them."""
        if result.size:
            self._combine(self._wrapped(result), a, self._wrapped(x), b, self._wrapped(y))

    def dots(self, vectors: list["DeviceVector"], other: DeviceArray) -> np.ndarray:
        """Over this rank's entries."""
        if not other.size:
            return np.zeros(len(vectors))
        products, right = (
            self._array(self._queue, len(vectors), float, allocator=self._pool),
            self._wrapped(other),
        )
        for number, vector in enumerate(vectors):
            self._dot(self._wrapped(vector), right, out=products[number], allocator=self._pool)
        return np.asarray(products.get())

    def _wrapped(self, array: DeviceArray) -> Any:
        return self._array(self._queue, array.size, float, data=array.buffer, offset=array.offset)


@dataclass(frozen=True, eq=False)
class DeviceVector(DeviceArray, NDArrayOperatorsMixin):
    """Slices, sums, multiples and dot products stay on the device. All else is done to a host's copy."""

    arithmetic: Arithmetic
    ndim = 1  # which scipy's products ask for

    def __len__(self) -> int:
        return self.size

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        values = self.arithmetic.backend.read(self)
        values.flags.writeable = bool(copy)  # what is written to a supposed view would be lost
        return np.asarray(values, dtype)

    def __getitem__(self, index: Any) -> Any:
        if not _is_run(index):
            return np.asarray(self)[index]
        entries = range(self.size)[index]
        return self.part(entries.start, len(entries))

    def __setitem__(self, index: Any, values: Any) -> None:
        backend = self.arithmetic.backend
        if not _is_run(index):
            with backend.on_host(self) as own:
                own[index] = values
        elif isinstance(values, DeviceVector):
            self.arithmetic.combine(self[index], 1.0, values, 0.0, values)
        else:
            part = self[index]
            backend.write(part, np.broadcast_to(values, part.shape))

    def add(self, weight: float, other: "DeviceVector", keep: float = 1.0) -> None:
        """Becomes `keep` times itself, plus `weight` times the other."""
        self.arithmetic.combine(self, keep, self, weight, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **named: Any) -> Any:
        (out,) = named.pop("out", (None,))
        is_plain = method == "__call__" and not named and not isinstance(out, np.ndarray)
        if is_plain and ufunc is np.matmul and all(isinstance(each, DeviceVector) for each in inputs):
            return self.arithmetic.dots([inputs[0]], inputs[1])[0]
        if is_plain and (terms := self._as_combination(ufunc, *inputs)):
            out = self.arithmetic.vector(self.size) if out is None else out
            self.arithmetic.combine(out, *terms)
            return out
        on_host = (np.asarray(each) if isinstance(each, DeviceVector) else each for each in inputs)
        result = getattr(ufunc, method)(*on_host, **named)
        if out is not None:
            out[:] = result
        return result if out is None else out

    def _as_combination(self, ufunc: np.ufunc, first: Any, second: Any = None, *_: Any) -> tuple | None:
        if ufunc in (np.add, np.subtract) and np.shape(first) == np.shape(second) == self.shape:
            return 1.0, self._like(first), 1.0 if ufunc is np.add else -1.0, self._like(second)
        if ufunc is np.multiply and isinstance(first, Real):
            first, second = second, first
        if ufunc in (np.multiply, np.divide) and isinstance(second, Real) and np.shape(first) == self.shape:
            vector = self._like(first)
            return ufunc(1.0, float(second)), vector, 0.0, vector
        return None

    def _like(self, values: Any) -> DeviceArray:
        found: DeviceArray = (
            values if isinstance(values, DeviceVector) else self.arithmetic.backend.put(values, float)
        )
        return found


def _is_run(index: Any) -> bool:
    return isinstance(index, slice) and index.step is None
