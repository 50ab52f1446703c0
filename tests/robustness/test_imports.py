"""A small run takes less time than the imports that it does not need."""

import subprocess
import sys
from pathlib import Path

from robustness.runs import run

from rheodg import Case
from rheodg.cli.arguments import bundled_examples

CHANNEL = Path(__file__).with_name("channel.toml")
HEAVY = ["loopy", "matplotlib", "pint", "rich", "gmsh", "numpy.f2py.crackfortran", "numpy.testing._private"]
HEAVY += [f"scipy.{part}" for part in ("interpolate", "optimize", "spatial", "special")]
HEAVY += [f"rheodg.{part}" for part in ("accuracy", "runtime.formats.abaqus.deck", "runtime.meshing.stages")]
# The run draws its picture. Then a case with units, a waveform and a mesh file is read.
SCRIPT = """
import sys
from rheodg import cli

artery = sys.argv.pop()
try:
    cli.main()
finally:
    cli.arguments.load_case(artery, []).problem()
    print(*sys.modules)
"""


def test_a_warm_run_imports_nothing_heavy_that_it_does_not_need(tmp_path):
    artery = bundled_examples()["artery"]
    run(Case.load(CHANNEL), None)  # these fill the caches of kernels and units
    Case.load(artery)
    command = [sys.executable, "-c", SCRIPT, "run", CHANNEL, "--output", tmp_path, artery]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert (tmp_path / "report.png").exists() and "rheodg.runtime.formats.gmsh" in modules
    assert [name for name in HEAVY if name in modules] == []
