"""OpenCL's schedule for GPUs: its answers on the first device there is, its races, and a GPU's limits."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from toolchain import group_kernels
from toolchain.cases import assert_same_flow, case
from toolchain.group_kernels import applied, operator_of

from rheodg import InputError, run, startup
from rheodg.codegen.lowering.options import LOCAL_BYTES
from rheodg.codegen.lowering.program import ITEM, Program
from rheodg.codegen.targets.groups.accesses import Dependences
from rheodg.codegen.targets.groups.nest import Nest
from rheodg.runtime.discretization import devices, opencl

startup.start()
ROOT = Path(__file__).parents[2]


def assert_matches_c(mesh, name, degree):
    operator = operator_of(mesh, name, degree)
    found, expected = applied(operator), applied(operator_of(mesh, name, degree, in_groups=False))
    assert abs(found - expected).max() < 1e-12 * abs(expected).max()
    return operator.kernel.signature.group


@pytest.mark.parametrize(
    ("mesh", "name", "degree"),
    [
        ("rectangles", "viscous", 2),
        ("quadrilaterals", "laplace", 2),
        ("bricks", "laplace", 2),
        ("hexahedra", "viscous", 3),
        ("two-hexahedra", "convection", 6),  # whose gradient is made in slabs
        ("tetrahedra", "viscous", 2),
    ],
)
def test_a_kernel_matches_c(mesh, name, degree):
    group = assert_matches_c(mesh, name, degree)
    assert group.workers > 1 and group.cells * group.workers % 64 == 0 and not group.workspace


def test_tiles_that_do_not_fit_lie_in_global_memory(monkeypatch):
    monkeypatch.setattr(devices, "LOCAL_BYTES", 200)
    monkeypatch.setattr(opencl, "GROUPS_AT_ONCE", 3)
    monkeypatch.setattr(group_kernels, "grid_of", group_kernels.grid_of.__wrapped__)
    assert assert_matches_c("quadrilaterals", "laplace", 2).workspace > 0


def test_a_run_matches_c():
    changes = {"method.scheme": "splitting", "solver.backend": "opencl", "solver.schedule": "groups"}
    assert_same_flow(run(case(changes)).summary)


def test_oclgrind_finds_no_race_until_a_barrier_is_missing():
    right = [
        "rectangles,viscous,2",
        "quadrilaterals,laplace,2",
        "two-hexahedra,viscous,3",
        "tetrahedra,viscous,2",
    ]
    wrong = ["quadrilaterals,laplace,2,0", "quadrilaterals,laplace,2,-1"]
    command = ["oclgrind", "--data-races", "--local-mem-size", "65536", "--max-errors", "1000000"]
    command += [sys.executable, "-P", group_kernels.__file__, *right, *wrong]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    told = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
    reports = dict(part.partition("\n")[::2] for part in told.split("Launching ")[1:])
    assert [name for name in right if "Kernel:" in reports[name]] == []  # as every fault's report has
    assert [name for name in wrong if "data race at local memory" in reports[name]] == wrong


def test_convection_of_degree_six_fits_an_mi250x():
    benchmark = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "opencl.py")))
    entry = benchmark.source_of("convection", 6, "curved", LOCAL_BYTES)
    needs, group = benchmark.on_amd(entry.path), entry.signature.group
    assert needs["private"] == 0 and needs["local"] <= 64 * 1024 and needs["registers"] <= 512
    assert group.cells * group.workers <= 1024 and not group.workspace


@pytest.mark.parametrize(
    ("read", "written", "is_parallel"),
    [
        (lambda i, places: i, lambda i, places: i, True),
        (lambda i, places: 2 * i, lambda i, places: 2 * i + 1, True),
        (lambda i, places: i + 1, lambda i, places: i, False),
        (lambda i, places: 0, lambda i, places: i, False),
        (lambda i, places: places.at(0, i), lambda i, places: places.at(0, i), True),
        (lambda i, places: places.at(1, i), lambda i, places: places.at(1, i), False),
    ],
)
def test_a_loop_is_shared_out_only_if_its_turns_keep_apart(read, written, is_parallel):
    program = Program("trial", "double", 8)
    values = program.argument("values", "array", (8,)).part(ITEM)
    places = program.table("places", np.array([[3, 0, 2], [1, 4, 1]]))
    with program.loop("i", range(3)) as i:
        program.store(values.at(written(i, places)), 2 * values.at(read(i, places)))
    nest = Nest(program.kernel())
    assert Dependences(nest).is_parallel(*nest.body) == is_parallel


def test_only_a_gpu_gets_the_schedule_unasked():
    gpu, cpu = (devices.Device(0, "Name", "Maker", kind, 1000, True, None) for kind in ("GPU", "CPU"))
    assert gpu.takes_groups("auto") and cpu.takes_groups("groups")
    assert not cpu.takes_groups("auto") and not gpu.takes_groups("cells")
    with pytest.raises(InputError, match="solver.schedule: is for OpenCL"):
        case({"solver.schedule": "groups"})


def test_inspect_shows_the_nest_around_each_transformation(rheodg):
    form = "inspect", "inverse_mass", "--dim=2", "--degree=2", "--stage=schedule"
    written, *after = rheodg(*form)[1].split("# After ")
    assert "on l.1" not in written and "on l.1" in after[-1] and len(after) == 9
    before, after = rheodg(*form, "--step=group_cells")[1].split("# After ")
    assert "lane_inner" not in before and "lane_inner: l.0" in after
    status, _, message = rheodg(*form, "--step=tile")
    assert status == 2 and "share_loops" in message
    assert "reqd_work_group_size(8, " in rheodg(*form[:-1], "--stage=opencl", "--schedule=groups")[1]
