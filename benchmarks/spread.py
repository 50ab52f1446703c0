"""The peak memory of each rank, from reading a large mesh of tetrahedra to the last checkpoint.

python benchmarks/spread.py [--cells 500000] [--ranks 8]

One rank takes two steps. Several take the first, write a checkpoint, and resume from it for the second.
One rank needs about 13 GB.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tomli_w

from rheodg.cli.launch import OPEN_MPI_SETTINGS, find_mpiexec

RADIUS, LENGTH, STEP = 1.0, 6.0, 1e-3
CELLS_A_CUBE = 4.3  # of Gmsh's size; a fine mesh has a few more
TARGET = 1 / 5


def write_case(folder: Path, cells: int, rtol: float | None = None) -> Path:
    """A shear-thinning fluid in a pipe of at least so many cells, with the default method."""
    from tetrahedra_meshes import pipe

    size = (CELLS_A_CUBE * math.pi * RADIUS**2 * LENGTH / cells) ** (1 / 3)
    pipe(folder / "pipe.msh", RADIUS, LENGTH, size)
    tables = {
        "mesh": {"file": "pipe.msh"},
        "fluid": {"law": "carreau", "nu_0": 0.1, "nu_inf": 0.05, "lambda": 1, "n": 0.5},
        "boundary": {
            "inlet": {"type": "flow-rate", "flow_rate": "sin(20*t)"},
            "outlet": {"type": "outflow"},
            "wall": {"type": "wall"},
        },
        "time": {"end": 2 * STEP, "step": STEP},
        "solver": {"rtol": rtol} if rtol else {},
        "output": {"wall_shear": ["wall"]},
    }
    (folder / "pipe.toml").write_text(tomli_w.dumps(tables))
    return folder / "pipe.toml"


def differences(result: Path, reference: Path) -> dict[str, float]:
    """The largest in the last checkpoints' velocities and pressures, over the field's largest value."""
    import h5py

    with h5py.File(result / "checkpoint.h5") as ours, h5py.File(reference / "checkpoint.h5") as theirs:
        fields = {
            name: [file[f"flow/fields/{name}_0"][...] for file in (ours, theirs)]
            for name in ("velocity", "pressure")
        }
    return {name: float(np.abs(a - b).max() / np.abs(b).max()) for name, (a, b) in fields.items()}


def as_rank(case: str, output: str, steps: str) -> None:
    """Leaves each rank's peaks in peaks.json: once it has its mesh, before the picture, and at the end."""
    import rheodg
    from rheodg import job, launch
    from rheodg.runtime.output.folder import ResultFolder
    from rheodg.runtime.output.record import _peak_memory

    peaks = []

    def note_before(owner: object, name: str) -> None:
        def noting(*arguments: Any) -> Any:
            peaks.append(_peak_memory())
            return function(*arguments)

        function = getattr(owner, name)
        setattr(owner, name, noting)

    note_before(job, "started_flow")
    note_before(ResultFolder, "write_report")
    rheodg.run(rheodg.Case.load(case, {"time.end": int(steps) * STEP}), output, resume=True)
    if everywhere := launch.world().gather([*peaks, _peak_memory()]):
        Path(output, "peaks.json").write_text(json.dumps(everywhere))


def measure(name: str, case: Path, output: Path, ranks: int, steps: int) -> float:
    """Prints a row, and returns the highest peak up to the last checkpoint."""
    launcher, started = [find_mpiexec(), "-n", str(ranks)] * (ranks > 1), perf_counter()
    words = [*launcher, sys.executable, __file__, "--as-rank", str(case), str(output), str(steps)]
    subprocess.run(words, check=True, env=OPEN_MPI_SETTINGS | os.environ, stdout=sys.stderr)
    with_mesh, saved, drawn = np.array(json.loads((output / "peaks.json").read_text())).T / 2**20
    cells = json.loads((output / "summary.json").read_text())["cells"]
    peaks = [
        f"{each[0]:,.0f}" + f" / {each[1:].max(initial=0):,.0f}" * (ranks > 1) for each in (with_mesh, saved)
    ]
    row = [name, f"{cells:,}", str(ranks), *peaks, f"{drawn.max():,.0f}", f"{perf_counter() - started:.0f}"]
    print(f"| {' | '.join(row)} |", flush=True)
    return float(saved.max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=500_000)
    parser.add_argument("--ranks", type=int, default=8)
    parser.add_argument("--as-rank", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.as_rank:
        return as_rank(*options.as_rank)
    with tempfile.TemporaryDirectory() as name:
        case = write_case(folder := Path(name), options.cells)
        print("Peaks in MiB, of the first rank / the highest of the others")
        print("| Run | Cells | Ranks | With the mesh | At the last checkpoint | With the picture | Seconds |")
        print("|---|---|---|---|---|---|---|")
        alone = measure("Two steps", case, folder / "alone", 1, 2)
        most = max(
            measure(name, case, folder / "shared", options.ranks, steps)
            for name, steps in (("The first step", 1), ("Resumed for the second", 2))
        )
        print(f"The highest peak is {most / alone:.3f} of one rank's; the target for 8 ranks is {TARGET}.")
        for field, difference in differences(folder / "shared", folder / "alone").items():
            print(f"The {field} differs from one rank's by {difference:.1e} of its largest value.")


if __name__ == "__main__":
    main()
