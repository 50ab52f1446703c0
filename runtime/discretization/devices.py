"""The OpenCL devices of this machine, and the choice of one."""

import os
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from rheodg.codegen.lowering.options import LOCAL_BYTES
from rheodg.runtime.errors import InputError

_INSTEAD = 'or set solver.backend = "c"'


@dataclass(frozen=True)
class Device:
    number: int
    name: str
    platform: str
    kind: str
    memory_mb: int
    has_double: bool
    handle: Any

    @property
    def local_bytes(self) -> int:
        """What a work-group may use. NVIDIA's driver, for one, keeps a few of the bytes that it names."""
        return int(min(LOCAL_BYTES, self.handle.local_mem_size - 1024))

    def takes_groups(self, schedule: str) -> bool:
        return schedule == "groups" or (schedule == "auto" and self.kind == "GPU")

    def __str__(self) -> str:
        facts = f"{self.kind}, {self.memory_mb} MB, {'' if self.has_double else 'no '}double precision"
        return f"{self.number}: {self.name} ({self.platform}; {facts})"


def import_pyopencl() -> ModuleType:
    os.environ.setdefault("PYOPENCL_NO_CACHE", "1")  # it takes locks, and drivers have caches of their own
    try:
        import pyopencl
    except ImportError as error:
        raise InputError(
            f"OpenCL needs pyopencl, which cannot be imported ({error}). "
            f"Run `pip install pyopencl`, {_INSTEAD}."
        ) from None
    return pyopencl


def list_devices() -> list[Device]:
    """At least one."""
    cl, handles = import_pyopencl(), []
    try:
        platforms = cl.get_platforms()
    except cl.Error:
        platforms = []
    for platform in platforms:
        try:
            handles += platform.get_devices()
        except cl.Error:
            continue  # a driver without its hardware
    if not handles:
        raise InputError(
            "There is no OpenCL device. Install the driver of yours (for the processor, on Debian: "
            f"pocl-opencl-icd), {_INSTEAD}."
        )
    kinds = {cl.device_type.GPU: "GPU", cl.device_type.CPU: "CPU"}
    return [
        Device(
            number,
            handle.name.strip(),
            handle.platform.name.strip(),
            next((kind for bit, kind in kinds.items() if handle.type & bit), "accelerator"),
            handle.global_mem_size >> 20,
            "cl_khr_fp64" in handle.extensions.split(),
            handle,
        )
        for number, handle in enumerate(handles)
    ]


def choose_device(devices: list[Device], wish: str | None, rank: int = 0) -> Device:
    """`wish` is a number or part of a name. GPUs come first, and ranks take turns among equal devices."""
    if wish and wish.isdecimal() and any(str(device.number) == wish for device in devices):
        matches = [device for device in devices if str(device.number) == wish]
    elif wish and wish.isdecimal() and len(wish) < 3:  # longer numbers are models
        matches = []
    else:
        matches = [d for d in devices if (wish or "").lower() in f"{d.name} {d.platform}".lower()]
    listing = "".join(f"\n  {device}" for device in devices)
    if not matches:
        raise InputError(
            f"solver.device: there is no OpenCL device {wish!r}. Give the number or part of the name of "
            f"one of these:{listing}"
        )
    usable = sorted((d for d in matches if d.has_double), key=lambda device: device.kind != "GPU")
    if not usable:
        raise InputError(
            f"solver.device: {matches[0].name} has no double precision, which the solver needs. "
            f"Choose another device, {_INSTEAD}. There are:{listing}"
        )
    equals = [device for device in usable if device.name == usable[0].name]
    return equals[rank % len(equals)]
