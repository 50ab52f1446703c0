"""SimVascular's pipe case on one core, and the viscous operator on tetrahedra under the measured roofline.

python benchmarks/tetrahedra_speed.py [operator] [split] [cycle] [large] [--pipe FOLDER]

FOLDER is 04-fluid/01-pipe3D_RCR of SimVascular's svFSI-Tests. Without it, Gmsh makes a mesh of the same
size. Run it on an idle machine. `large` takes about ten minutes.
"""

import argparse
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import astuple
from functools import cache
from pathlib import Path
from typing import Any

import operators
import tetrahedra_meshes as meshes
import tomli_w
from runs import command

from rheodg.codegen.build import toolchain
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.mesh.assembly.files import read_mesh
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of

SIZES = {"small": 0.548, "large": 0.216}  # 11,000 and 172,000 tetrahedra
STEP = 0.005
WINDKESSEL = {"proximal_resistance": 121, "capacitance": 1.5e-4, "distal_resistance": 1212}


def pipe_case(mesh: Path) -> dict[str, Any]:
    """In CGS units. `mesh` is SimVascular's folder, with its waveform beside it, or a file of ours."""
    prefix, rate = "", "20*pi*(1 - cos(2*pi*t))"
    if mesh.is_dir():
        prefix, rate = "lumen_", str(mesh.with_name("lumen_inlet.flow"))
    return {
        "mesh": {"file": str(mesh)},
        "fluid": {"law": "newtonian", "mu": 0.04, "density": 1.06},
        "boundary": {
            f"{prefix}inlet": {"type": "flow-rate", "flow_rate": rate},
            f"{prefix}outlet": {"type": "windkessel", **WINDKESSEL},
            f"{prefix}wall": {"type": "wall"},
        },
        "time": {"end": 1, "step": STEP},
        "output": {"wall_shear": [f"{prefix}wall"]},
    }


class Studies:
    def __init__(self, scratch: Path, folder: Path | None) -> None:
        self.scratch, self.own = scratch, cache(self._make)
        self.pipe = folder.resolve() / "mesh-complete" if folder else self.own("small")

    def operator(self) -> Iterator[str]:
        turns, backend, mesh = [], Backend(), read_mesh(self.own("large")).mesh
        grids, peaks = {}, []
        for degree in (2, 3, 4, 5):
            coarse = mesh if degree < 4 else read_mesh(self.own("small")).mesh
            local = LocalMesh(coarse, 0, degree, backend.lanes("float"), operators.COMM)
            grids[degree, str(coarse.cells)] = Grid(geometry_of(local), backend)
        for _ in range(operators.ROUNDS):  # in turns, as a shared machine's speed changes by the second
            turns.append([operators.ours(grid, "viscous", "tetrahedra", *key) for key, grid in grids.items()])
            peaks.append(astuple(operators.measure_roofline(toolchain.host())))
        rows = [max(each, key=lambda row: row.rate) for each in zip(*turns)]
        return operators.table(rows, operators.Roofline(*map(max, zip(*peaks))))

    def split(self) -> Iterator[str]:
        """The first six steps."""
        native, split = (
            self._run(self.pipe, 6, {"mesh.split": s, "method.degree": 2}) for s in ("false", "true")
        )
        for name, summary in (("tetrahedra", native), ("split", split)):
            yield f"{name}: {_described(summary)}"
        yield f"A step on tetrahedra is {_step(split) / _step(native):.1f} times as fast."

    def cycle(self) -> Iterator[str]:
        summary = self._run(self.pipe, 200)
        yield f"{_described(summary)}; the whole command takes {summary['core_seconds']:.0f} core-seconds"

    def large(self) -> Iterator[str]:
        """From rest to the peak of the flow, with the same step on both meshes."""
        before, large, after = (self._run(mesh, 100) for mesh in (self.pipe, self.own("large"), self.pipe))
        yield from map(_described, (before, large, after))
        yield f"A step takes {2 * _step(large) / (_step(before) + _step(after)):.1f} times the small pipe's."

    def _make(self, size: str) -> Path:
        meshes.pipe(path := self.scratch / f"{size}.msh", 2, 30, SIZES[size])
        return path

    def _run(self, mesh: Path, steps: int, settings: dict[str, object] | None = None) -> dict[str, Any]:
        """With all kernels in the cache."""
        case, folder = self.scratch / "pipe.toml", self.scratch / "result"
        case.write_text(tomli_w.dumps(pipe_case(mesh)))
        run = command(str(case), {"time.end": steps * STEP, **(settings or {})}, str(folder))
        subprocess.run(["generate" if word == "run" else word for word in run[:-2]], check=True)
        before = os.times()
        subprocess.run([*run, "--overwrite"], check=True)
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
        return json.loads((folder / "summary.json").read_text()) | {"core_seconds": seconds}


def _step(summary: dict[str, Any]) -> float:
    return summary["seconds"]["stepping"] / summary["steps"]


def _described(summary: dict[str, Any]) -> str:
    return (
        f"{summary['cells']:,} cells, {summary['dofs']:,} DoFs, set-up {summary['seconds']['setup']:.1f} s, "
        f"{_step(summary):.3f} s a step, {summary['peak_memory_mb']:.0f} MB"
    )


def main() -> None:
    names = [name for name in vars(Studies) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(names)}; by default all")
    parser.add_argument(
        "--pipe", type=Path, metavar="FOLDER", help="holds mesh-complete and lumen_inlet.flow"
    )
    options = parser.parse_args()
    if unknown := set(options.studies) - set(names):
        parser.error(f"there is no study {unknown.pop()}; choose from {', '.join(names)}")
    with tempfile.TemporaryDirectory() as scratch:
        studies = Studies(Path(scratch), options.pipe)
        for name in options.studies or names:
            print("\n".join(["", f"{name}:", *getattr(studies, name)(), ""]), flush=True)


if __name__ == "__main__":
    main()
