"""What can be measured of the OpenCL back end without a GPU.

POCL_MAX_PTHREAD_COUNT=1 python benchmarks/opencl.py [CELLS]   a step's processor time, over that of C
python benchmarks/opencl.py limits                             what kernels need of two GPUs, cross-compiled
python benchmarks/opencl.py copies                             between the host and the device, in a step
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from math import prod
from pathlib import Path
from time import process_time

import numpy as np

import rheodg
from rheodg import startup
from rheodg.codegen.build import library, toolchain
from rheodg.codegen.build.cache import Entry
from rheodg.codegen.cells.references import cell_of
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.inspection import catalogue
from rheodg.codegen.lowering.options import LOCAL_BYTES, GroupOptions
from rheodg.runtime.discretization.devices import import_pyopencl

KERNELS = [  # in 3D
    ("laplace", 3, "curved"),
    ("viscous", 3, "cartesian"),
    ("viscous", 3, "curved"),
    ("viscous", 6, "curved"),
    ("convection", 3, "curved"),
    ("convection", 6, "curved"),
    ("convection", 7, "curved"),
    ("viscous", 2, "simplex"),
]
NVIDIA_LOCAL_BYTES = 47 * 1024  # of 48 kB
# A vendor's library of built-in functions must match clang's version. These kernels need only a few.
BUILT_INS = """
#ifdef __AMDGCN__
#define ID(kind, axis) __builtin_amdgcn_##kind##_id_##axis()
#define get_local_id(axis) (axis ? ID(workitem, y) : ID(workitem, x))
#define get_group_id(axis) ID(workgroup, x)
#define get_global_id(axis) (get_group_id(0) * __builtin_amdgcn_workgroup_size_x() + get_local_id(0))
#define FENCE(order) __builtin_amdgcn_fence(order, "workgroup")
#define barrier(flags) (FENCE(__ATOMIC_RELEASE), __builtin_amdgcn_s_barrier(), FENCE(__ATOMIC_ACQUIRE))
#else
#define get_local_id(axis) (axis ? __nvvm_read_ptx_sreg_tid_y() : __nvvm_read_ptx_sreg_tid_x())
#define get_group_id(axis) __nvvm_read_ptx_sreg_ctaid_x()
#define get_global_id(axis) (get_group_id(0) * __nvvm_read_ptx_sreg_ntid_x() + get_local_id(0))
#define barrier(flags) __syncthreads()
#endif
#define fabs __builtin_fabs
#define fmax __builtin_fmax
#define fmin __builtin_fmin
#define sqrt __builtin_sqrt
"""


def source_of(name: str, degree: int, geometry: str, local_bytes: int) -> Entry:
    """In work-groups, unless `local_bytes` is zero."""
    options = toolchain.options_for(None, geometry)
    if local_bytes:
        options = GroupOptions.like(options, prod(cell_of(options, 3).shape(degree)), local_bytes)
    recipe = catalogue.bundled_recipe(name, 3, degree, formula("carreau"), geometry)
    return library.build([(recipe, options)], None)[0]


def assembly(source: Path, *target: str) -> subprocess.CompletedProcess[str]:
    command = ["clang", "-x", "cl", "-cl-std=CL1.2", "-O3", "-nogpulib", *target, "-S", "-o", "-", "-"]
    return subprocess.run(command, input=BUILT_INS + source.read_text(), capture_output=True, text=True)


def on_amd(source: Path) -> dict[str, int] | None:
    """For gfx90a, which is the MI250X. None if a work-item's stack is beyond its limit."""
    done = assembly(source, "-target", "amdgcn-amd-amdhsa", "-mcpu=gfx90a")
    if re.search("stack (frame )?size .*exceed", done.stderr):
        return None
    assert not done.returncode, done.stderr
    keys = {
        "private": "private_segment_fixed_size",
        "local": "group_segment_fixed_size",
        "registers": "vgpr_count",
    }
    return {name: _number(rf"\.{key}: +(\d+)", done.stdout) for name, key in keys.items()}


def on_nvidia(source: Path) -> dict[str, int] | None:
    """For sm_80, which is the A100."""
    if not shutil.which("ptxas"):
        return None
    done = assembly(
        source,
        "-target",
        "nvptx64-nvidia-nvcl",
        "-march=sm_80",
        "-Xclang",
        "-target-feature",
        "-Xclang",
        "+ptx70",
    )
    assert not done.returncode, done.stderr
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(done.stdout)
        command = ["ptxas", "-v", "-arch=sm_80", "kernel.ptx"]
        told = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    keys = {"private": "bytes stack frame", "local": "bytes smem", "registers": "registers"}
    return {name: _number(rf"(\d+) {key}", told + " 0 bytes smem") for name, key in keys.items()}


def _number(pattern: str, text: str) -> int:
    return int(re.findall(pattern, text)[0])


def limits() -> None:
    def cells(found: dict[str, int] | None) -> str:
        return " | ".join(f"{value:,}" for value in found.values()) if found else " | ".join("---")

    print("kernel | private by cells | group | MI250X: private, local, registers, workspace | A100: alike")
    for kernel in KERNELS:
        plain, amd, nvidia = (source_of(*kernel, size) for size in (0, LOCAL_BYTES, NVIDIA_LOCAL_BYTES))
        before, group, other = on_amd(plain.path), amd.signature.group, nvidia.signature.group
        assert group and other
        row = ["{}, k = {}, {}".format(*kernel), f"{before['private']:,}" if before else "too many"]
        row += [f"{group.cells} × {group.workers}", cells(on_amd(amd.path)), f"{group.workspace:,}"]
        print(*row, cells(on_nvidia(nvidia.path)), f"{other.workspace:,}", sep=" | ", flush=True)


def cavity(cells: int, **solver: str) -> rheodg.Case:
    return rheodg.Case.from_dict(
        {
            "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [cells, cells]}},
            "fluid": {"law": "carreau", "nu_0": 0.02, "nu_inf": 0.002, "lambda": 1, "n": 0.5},
            "boundary": {"ymax": {"type": "velocity", "velocity": [1, 0]}, "default": {"type": "wall"}},
            "method": {"degree": 2},
            "time": {"end": 2 / cells, "step": 0.25 / cells},
            "solver": {"rtol": 1e-4, **solver},
        }
    )


def copies(cells: int = 32) -> None:
    """Those of the last step. They are the same for both schedules."""
    startup.start()
    from petsc4py import PETSc

    from rheodg.runtime.solvers.linear import LinearSolver

    pyopencl, tally, place = import_pyopencl(), Counter[tuple[str, str]](), ["rest"]
    copy, iterate = pyopencl.enqueue_copy, LinearSolver._iterate

    def counted(queue, target, source, **named):
        for array in (end for end in (target, source) if isinstance(end, np.ndarray)):
            tally.update({(place[-1], "copies"): 1, (place[-1], "bytes"): array.nbytes})
        return copy(queue, target, source, **named)

    def solving(solver, *arguments):
        place.append(solver.name)
        tally[place[-1], "iterations"] += (outcome := iterate(solver, *arguments)).iterations
        place.pop()
        return outcome

    pyopencl.enqueue_copy, LinearSolver._iterate = counted, solving
    print(f"{22 * cells**2} DoFs; a velocity has {18 * 8 * cells**2:,} bytes")
    for where in ("device", "host"):
        for name in ("pressure", "viscous", "penalty") if where == "host" else ():
            PETSc.Options()[f"{name}_ksp_max_it"] = 1000  # any option brings PETSc's own method back
        for _ in rheodg.Simulation(cavity(cells, backend="opencl", schedule="groups")):
            last = tally.copy()
            tally.clear()
        print(f"Krylov vectors on the {where}")
        for name in dict.fromkeys(name for name, _ in last):
            print(
                f"  {name:9}",
                *(f"{last[name, what]:11,} {what}" for what in ("iterations", "copies", "bytes")),
            )


def seconds_per_step(case: rheodg.Case) -> float:
    times = [process_time() for _ in rheodg.Simulation(case)]
    return min(after - before for before, after in zip(times[3:], times[4:]))  # the first steps build kernels


def times(cells: int) -> None:
    c = seconds_per_step(cavity(cells, preconditioner="multigrid"))
    print(f"{22 * cells**2} DoFs: a step takes {c:.3f} s in C")
    for schedule in ("cells", "groups"):
        taken = seconds_per_step(
            cavity(cells, preconditioner="multigrid", backend="opencl", schedule=schedule)
        )
        print(f"{taken:.3f} s in OpenCL, by {schedule}: {taken / c:.1f} times")


if __name__ == "__main__":
    word = sys.argv[1] if sys.argv[1:] else "128"
    times(int(word)) if word.isdecimal() else {"limits": limits, "copies": copies}[word]()
