"""A wrong pair of MPI and PETSc is caught at the start. Each test has a process of its own for MPI."""

import os
import subprocess
import sys

import pytest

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
