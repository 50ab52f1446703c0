"""A wrong pair of MPI and PETSc is caught at the start. Each test has a process of its own for MPI."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import ranks

from rheodg import startup

BENCH = "import sys, rheodg.cli; sys.argv[1:] = ['bench', 'laplace']; rheodg.cli.main()"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)


def test_a_matching_pair_starts():
    code = "import rheodg.startup as s; s.start(); from petsc4py import PETSc; print(PETSc.COMM_WORLD.size)"
    assert python(code).stdout == "1\n"


@pytest.mark.parametrize(
    ("function", "found"), [("MPI_Get_library_version", "Other MPI 9.1"), ("unrelated", "no MPI")]
)
def test_a_petsc_of_another_mpi_is_refused_before_it_starts(function, found, tmp_path):
    library = str(tmp_path / "PETSc.so")
    source = f'#include <string.h>\nint {function}(char *s) {{ return !strcpy(s, "Other MPI 9.1, of May"); }}'
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, text=True, check=True)
    # This petsc4py has no init, so a call of it would fail.
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py" / "__init__.py").touch()
    (tmp_path / "petsc4py" / "lib.py").write_text(f"class ImportPETSc:\n    __file__ = {library!r}")
    done = python(BENCH, PYTHONPATH=str(tmp_path))
    assert done.returncode == 2
    assert f"but PETSc was built with {found}." in done.stderr
    assert "--no-binary mpi4py" in done.stderr


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("petsc4py.__version__ = '3.22.4'", "petsc4py is version 3.22.4, and rheodg needs 3.23 or newer"),
        ("petsc4py.__version__ = '3.9.1'", "petsc4py is version 3.9.1"),
        ("extension.ScalarType = numpy.complex128", "built for complex numbers"),
        ("extension.ScalarType = numpy.float32", "built for another precision (float32)"),
    ],
)
def test_a_petsc_that_will_not_do_is_refused_before_it_starts(change, named):
    load = "import numpy, petsc4py.lib; extension = petsc4py.lib.ImportPETSc(); del petsc4py.init"
    done = python(f"{load}; {change}; {BENCH}")
    assert done.returncode == 2
    assert named in done.stderr and "setup.sh --petsc" in done.stderr


SLURM_SHELL = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "1"}


@pytest.mark.parametrize("count", [1, 2])
def test_an_interactive_slurm_shell_starts_the_ranks_that_are_asked_for(count, tmp_path):
    case = Path(__file__).parents[1] / "robustness" / "channel.toml"
    arguments = ["run", case, "--ranks", count, "--output", tmp_path / "out"]
    ranks.succeed(1, "-m", "rheodg", *arguments, **SLURM_SHELL)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["ranks"] == count


def test_mpi_adds_nothing_to_a_message_of_the_ranks(monkeypatch):
    monkeypatch.delenv("OMPI_MCA_btl")
    status, printed = ranks.finish(ranks.start(1, "-m", "rheodg", "run", "absent.toml", "--ranks", 2))
    assert status == 2 and printed.startswith("Error: absent.toml") and printed.count("\n") == 1, printed


def test_the_tasks_of_an_srun_from_an_interactive_shell_are_ranks(monkeypatch):
    def launched(task):
        with monkeypatch.context() as patch:
            for name, value in (SLURM_SHELL | {"SLURM_TASK_PID": str(task)}).items():
                patch.setenv(name, value)
            return startup.launched_ranks()

    keyboard, terminal = os.openpty()
    with (
        subprocess.Popen("cat", stdin=subprocess.PIPE) as script,
        subprocess.Popen("cat", stdin=terminal) as shell,
    ):
        found = [launched(task) for task in (os.getpid(), script.pid, shell.pid)]
        shell.terminate()
    os.close(keyboard)
    os.close(terminal)
    assert found == [2, 2, 1]


@pytest.mark.parametrize(
    ("sizes", "chosen", "expected"),
    [("4 4", None, "self,vader"), ("2 4", None, None), ("", None, None), ("4 4", "self,tcp", "self,tcp")],
)
def test_open_mpi_keeps_to_shared_memory_only_where_all_ranks_are_on_one_node(
    sizes, chosen, expected, monkeypatch
):
    environment = dict(zip(("OMPI_COMM_WORLD_LOCAL_SIZE", "OMPI_COMM_WORLD_SIZE"), sizes.split()))
    environment |= {"OMPI_MCA_btl": chosen} if chosen else {}
    monkeypatch.setattr(os, "environ", environment)
    startup._keep_one_node_to_shared_memory()
    assert environment.get("OMPI_MCA_btl") == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ["ob1", "self"]),
        ({"OMPI_MCA_btl": "tcp"}, ["ob1", "tcp"]),
        ({"OMPI_MCA_pml": "ucx"}, ["ucx", None]),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4", "OMPI_COMM_WORLD_SIZE": "4"}, ["ob1", None]),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "2", "OMPI_COMM_WORLD_SIZE": "4"}, [None, None]),
        ({"SLURM_STEP_NUM_TASKS": "4"}, [None, None]),
        ({"PMIX_RANK": "0"}, [None, None]),
    ],
)
def test_mpi_starts_without_networks_only_on_one_node_and_passes_that_to_none(given, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", environment := dict(given))
    with startup._without_networks():
        assert [environment.get(f"OMPI_MCA_{name}") for name in ("pml", "btl")] == expected
    assert environment == given


def test_a_launcher_of_another_mpi_is_refused():
    done = python(BENCH, PMI_SIZE="4")
    assert done.returncode == 2
    assert "4 ranks were started, but each sees only itself" in done.stderr


def test_a_blas_that_is_loaded_already_gets_one_thread():
    script = """
import numpy, threadpoolctl
from rheodg import startup
threadpoolctl.threadpool_limits(2)
startup.world()
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
"""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
