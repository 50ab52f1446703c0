"""The OpenCL back end. Its arrays stay on the device; a host array is copied for each launch."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rheodg.codegen.build.cache import Entry
from rheodg.codegen.build.errors import CompilerError
from rheodg.codegen.build.toolchain import OPENCL_LANES
from rheodg.codegen.kernels.recipe import Recipe
from rheodg.codegen.lowering.convention import Precision, Signature
from rheodg.codegen.lowering.options import GroupOptions, group_lanes
from rheodg.runtime.discretization.backend import DTYPES, Array, Backend, Kernel, Launch
from rheodg.runtime.discretization.device_arrays import Arithmetic, DeviceArray
from rheodg.runtime.discretization.devices import choose_device, import_pyopencl, list_devices
from rheodg.runtime.errors import RunError

GROUP_SIZE = 64  # one size for all launches, since a driver may compile anew for each
GROUPS_AT_ONCE = 512  # in one launch, if each needs a workspace


class OpenCLBackend(Backend):
    target = "opencl"

    def __init__(
        self, device: str | None = None, rank: int = 0, ranks: int = 1, schedule: str = "auto", nodes: int = 1
    ) -> None:
        """`nodes` are those of one cell."""
        super().__init__(rank=rank, ranks=ranks)
        self.device, self._cl = choose_device(list_devices(), device, rank), import_pyopencl()
        self._has_groups, self._nodes = self.device.takes_groups(schedule), nodes
        self._context = self._cl.Context([self.device.handle])
        self._queue = self._cl.CommandQueue(self._context)  # in order, so only the host ever waits
        self._programs: dict[Path, Any] = {}
        self._staging: dict[int, Any] = {}  # for a kernel's first, second, ... host array

    def lanes(self, precision: Precision) -> int:
        return group_lanes(self._nodes, precision) if self._has_groups else OPENCL_LANES[precision]

    def kernel(self, recipe: Recipe, precision: Precision, geometry: Any = "curved") -> Kernel:
        if not self._has_groups:
            return super().kernel(recipe, precision, geometry)
        options = GroupOptions(
            geometry, precision, self.lanes(precision), local_bytes=self.device.local_bytes
        )
        return self.kernels.setdefault((recipe, options), Kernel(self, recipe, options))

    @cached_property
    def arithmetic(self) -> Arithmetic:
        return Arithmetic(self, self._queue)

    def zeros(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        extents, dtype = tuple(map(int, np.atleast_1d(shape))), np.dtype(dtype)
        with self._explaining_failures():
            buffer = self._allocate(math.prod(extents) * dtype.itemsize)
            self._cl.enqueue_fill_buffer(self._queue, buffer, np.int32(0), 0, buffer.size)
        return DeviceArray(buffer, extents, dtype, 0)

    def write(self, array: Array, values: np.ndarray, start: int = 0) -> None:
        if not isinstance(array, DeviceArray):
            super().write(array, values, start)
        elif any(values.strides):
            self._copy(array.part(start, values.size), np.ascontiguousarray(values, array.dtype))
        elif values.size:  # one number, broadcast
            part, number = array.part(start, values.size), array.dtype.type(values.flat[0])
            self._cl.enqueue_fill_buffer(self._queue, part.buffer, number, part.offset, part.nbytes)

    def read(self, array: Array, start: int = 0) -> np.ndarray:
        if not isinstance(array, DeviceArray):
            return super().read(array, start)
        values = np.empty(array.size - start, array.dtype)
        self._copy(values, array.part(start, values.size))
        return values

    @contextmanager
    def on_host(self, array: Array) -> Iterator[np.ndarray]:
        values = self.read(array)
        yield values
        self.write(array, values)

    def load(self, entry: Entry, bound: Mapping[str, Any]) -> Launch:
        cl, signature = self._cl, entry.signature
        kernel = cl.Kernel(self._program(entry), signature.name)
        enqueue = (self._in_groups if signature.group else self._by_cells)(kernel, signature)
        bound, free = dict(bound), []
        for index, argument in enumerate(signature.arguments, start=1):
            if isinstance(array := bound.get(argument.name), DeviceArray) and not array.offset:
                assert array.dtype == DTYPES[argument.type], signature.name
                kernel.set_arg(index, array.buffer)
            else:
                free.append((index, argument, DTYPES[argument.type]))

        def launch(count: int, given: Mapping[str, Any]) -> None:
            if not count:
                return
            staged: list[tuple[Array, DeviceArray, bool]] = []
            for index, argument, dtype in free:
                value = bound[argument.name] if argument.name in bound else given[argument.name]
                if argument.role == "parameter":
                    kernel.set_arg(index, dtype(value))
                    continue
                assert value.dtype == dtype, signature.name
                if isinstance(value, DeviceArray) and not value.offset:
                    kernel.set_arg(index, value.buffer)
                else:  # results go up as well: a kernel may add to them, or write only a part
                    staged.append((value, self._stage(value, len(staged)), argument.written))
                    kernel.set_arg(index, staged[-1][1].buffer)
            kernel.set_arg(0, np.int32(count))
            enqueue(count * (signature.lanes or 1))
            for value, copy, written in staged:
                if written:
                    self._copy(value, copy)

        return self._explaining_failures()(launch)

    def _by_cells(self, kernel: Any, signature: Signature) -> Callable[[int], None]:
        limit = kernel.get_work_group_info(
            self._cl.kernel_work_group_info.WORK_GROUP_SIZE, self.device.handle
        )
        size = min(GROUP_SIZE, limit)

        def enqueue(cells: int) -> None:
            self._cl.enqueue_nd_range_kernel(self._queue, kernel, (-(-cells // size) * size,), (size,))

        return enqueue

    def _in_groups(self, kernel: Any, signature: Signature) -> Callable[[int], None]:
        group = signature.group
        assert group
        workspace = self._allocate(GROUPS_AT_ONCE * group.workspace) if group.workspace else None

        def enqueue(cells: int) -> None:
            if workspace:
                kernel.set_arg(1 + len(signature.arguments), workspace)
            most = GROUPS_AT_ONCE * group.cells if workspace else cells
            for first in range(0, cells, most):
                sizes = (min(most, cells - first), group.workers), (group.cells, group.workers)
                self._cl.enqueue_nd_range_kernel(self._queue, kernel, *sizes, (first, 0))

        return enqueue

    def _allocate(self, size: int) -> Any:
        return self._cl.Buffer(self._context, self._cl.mem_flags.READ_WRITE, max(size, 4))

    def _stage(self, values: Array, place: int) -> DeviceArray:
        """A host's array, or a later part of a device's, since a sub-buffer cannot start just anywhere."""
        if place not in self._staging or self._staging[place].size < values.nbytes:
            self._staging[place] = self._allocate(values.nbytes)
        self._copy(copy := DeviceArray(self._staging[place], values.shape, values.dtype, 0), values)
        return copy

    def _copy(self, target: Array, source: Array) -> None:
        """Either may be the host's, or neither."""
        ends, places = [], {}
        for name, array in (("dst_offset", target), ("src_offset", source)):
            if isinstance(array, DeviceArray):
                places[name], array = array.offset, array.buffer
            else:
                assert array.flags.c_contiguous
            ends.append(array)
        if len(places) == 2:
            places["byte_count"] = source.nbytes
        if source.size:
            self._cl.enqueue_copy(self._queue, *ends, **places)

    def _program(self, entry: Entry) -> Any:
        if entry.path not in self._programs:
            program = self._cl.Program(self._context, entry.path.read_text(encoding="utf-8"))
            try:
                with warnings.catch_warnings(action="ignore", category=self._cl.CompilerWarning):
                    self._programs[entry.path] = program.build()
            except self._cl.Error as error:
                raise CompilerError(
                    f"The OpenCL driver of {self.device.name} cannot build {entry.path}:\n{str(error)[:4000]}"
                ) from error
        return self._programs[entry.path]

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except self._cl.Error as error:
            raise RunError(
                f"The OpenCL device {self.device.name} failed: {error}\nIf its {self.device.memory_mb} MB "
                "have run out, lower mesh.refine or method.degree, or use more devices."
            ) from error
