"""The order in which setup.sh looks for PETSc. Nothing can be installed here; tests/install.sh does that."""

import os
import subprocess
import sys
import venv
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "setup.sh"


def set_up(environment, scratch, **settings):
    """With no package index, and with package tools that print their arguments and fail."""
    for name in ("micromamba", "mamba", "conda", "apt-get", "sudo"):
        (scratch / name).write_text(f'#!/bin/sh\necho "called {name} $*" >&2; exit 1\n')
        (scratch / name).chmod(0o755)
    settings |= {"PATH": f"{scratch}:{os.defpath}", "HOME": str(scratch), "PYTHON": sys.executable}
    settings |= {"PIP_NO_INDEX": "1", "PIP_CONFIG_FILE": os.devnull}
    done = subprocess.run([SCRIPT, "--petsc", environment], env=settings, capture_output=True, text=True)
    return done.returncode, done.stderr


def test_an_environments_own_petsc_wins(tmp_path):
    modules = {name: os.environ[name] for name in ("PYTHONPATH", "LD_LIBRARY_PATH") if name in os.environ}
    assert set_up(sys.prefix, tmp_path, **modules) == (0, "")


def test_each_source_is_passed_over_by_name_and_compiling_comes_last(tmp_path):
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "petsc4py.py").touch()
    (include := tmp_path / "petsc" / "include").mkdir(parents=True)
    (include / "petscversion.h").write_text("#define PETSC_VERSION_MAJOR 3\n#define PETSC_VERSION_MINOR 24\n")
    (include / "petscconf.h").write_text("#define PETSC_USE_COMPLEX 1\n#define PETSC_USE_REAL_DOUBLE 1\n")
    status, printed = set_up(tmp_path / "env", tmp_path, PETSC_DIR=str(include.parent))
    steps = [
        "Not using the petsc4py",
        "Not using PETSC_DIR",
        "py-rattler",
        "called micromamba",
        "called conda",
    ]
    places = [printed.index(step) for step in steps]
    assert status != 0 and places == sorted(places)
    assert f"-c conda-forge python={sys.version_info[0]}.{sys.version_info[1]} " in printed
    last_resort = printed[places[-1] :]
    assert "Building PETSc" in last_resort or "PETSc needs MPI" in last_resort
