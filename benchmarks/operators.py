"""The Laplace and viscous operators on one core: beside deal.II's, and under the measured roofline.

python benchmarks/operators.py [--peer RUN] [--operator NAME] [--degree 2 3 4 5] [--cubes] [--output FOLDER]

Writes operators.md and roofline.png. Run it on an idle machine.
`--operator viscous --cubes --rounds 2` gives the viscous rows alone.
"""

import argparse
import ctypes
import json
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from time import perf_counter

from rheodg.codegen.build import toolchain
from rheodg.runtime.errors import InputError
from rheodg.startup import world

COMM = world()

from rheodg.bench import cube, measure  # noqa: E402
from rheodg.runtime.discretization.backend import Backend, aligned_zeros  # noqa: E402
from rheodg.runtime.discretization.grid import Grid  # noqa: E402
from rheodg.runtime.mesh.assembly.files import read_mesh  # noqa: E402
from rheodg.runtime.mesh.coarse import CoarseMesh  # noqa: E402
from rheodg.runtime.mesh.geometry import Geometry  # noqa: E402
from rheodg.runtime.mesh.local import LocalMesh  # noqa: E402

OPERATORS = ("laplace", "viscous")
CELLS = {2: [32], 3: [24, 22], 4: [20], 5: [16]}  # along the cube's edge: about a million DoFs a component
PEER = Path(__file__).parents[2] / "shared" / "peer" / "run"
STREAM_BYTES = 2**29  # far more than any cache holds


@dataclass(frozen=True)
class Row:
    operator: str
    mesh: str
    degree: int
    cells: str
    rate: float  # DoFs a second, in double precision
    single_rate: float
    flops: float  # per DoF
    bytes: float
    energy: float
    peer_rate: float = 0.0


@dataclass(frozen=True)
class Roofline:
    flops: float  # a second, in double precision
    bytes: float

    def bound(self, row: Row) -> float:
        return min(self.flops / row.flops, self.bytes / row.bytes)


def measure_roofline(processor: toolchain.Processor) -> Roofline:
    with tempfile.TemporaryDirectory() as scratch:
        flags = (*processor.flags, f"-DVECTOR_BYTES={processor.vector_bytes}")
        path = Path(scratch, "roofline.so")
        toolchain.build(Path(__file__).with_name("roofline.c"), path, replace(processor, flags=flags))
        library = ctypes.CDLL(str(path))
    values = aligned_zeros(STREAM_BYTES // 8)
    values += 0.5  # pages that were never written are all one page

    def best_rate(name: str, amount: int) -> float:
        function, rates = library[name], []
        function.argtypes, function.restype = [ctypes.c_long, ctypes.c_void_p], ctypes.c_double
        for _ in range(10):
            started = perf_counter()
            rates.append(function(amount, values.ctypes.data) / (perf_counter() - started))
        return max(rates)

    return Roofline(best_rate("multiply_add", 10**6), best_rate("read_memory", STREAM_BYTES))


def ours(grid: Grid, operator: str, mesh: str, degree: int, cells: str) -> Row:
    double, single = (measure(each, operator, degree) for each in (grid, grid.single))
    rates = double["dofs_per_s"], single["dofs_per_s"]
    costs = double["flops_per_dof"], double["bytes_per_dof"]
    return Row(operator, mesh, degree, cells, *rates, *costs, double["energy"])


def with_peer(row: Row, peer: Path, cells: int) -> Row:
    """The faster of deal.II's bases counts. Equal energies show that the operators are the same."""
    command = [str(word) for word in (peer, row.operator, row.mesh, row.degree, cells)]
    lines = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    fastest = max(map(json.loads, lines), key=lambda found: found["dofs_per_s"])
    if abs(fastest["energy"] / row.energy - 1) > 1e-9:
        raise SystemExit(f"{' '.join(command)} gives the energy {fastest['energy']}, and we {row.energy}.")
    return replace(row, peer_rate=fastest["dofs_per_s"])


def pipe() -> CoarseMesh:
    """An unstructured quadrilateral mesh of a disk, extruded: about as many curved cells as the cube has."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name, value in {"General.Terminal": 0, "Mesh.RecombineAll": 1, "Mesh.MeshSizeMax": 0.045}.items():
        gmsh.option.setNumber(name, value)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)  # leaves no triangle
    disk = gmsh.model.occ.addDisk(0, 0, 0, 0.5, 0.5)
    gmsh.model.occ.extrude([(2, disk)], 0, 0, 1.5, numElements=[29], recombine=True)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    with tempfile.TemporaryDirectory() as scratch:
        gmsh.write(path := f"{scratch}/pipe.msh")
        gmsh.finalize()
        return read_mesh(Path(path)).mesh


def measure_degree(
    degree: int, operators: list[str], rounds: int, peer: Path | None, unstructured: CoarseMesh | None
) -> Iterator[Row]:
    """All contenders take turns, and each keeps its best: a shared machine's speed changes by the second."""
    backend = Backend()
    cubes = product(("cartesian", "curved"), CELLS[degree][: None if unstructured else 1])
    grids = {(mesh, cells): Grid(cube(mesh, degree, cells, backend), backend) for mesh, cells in cubes}
    if degree == 3 and unstructured:
        shapes = Geometry(LocalMesh(unstructured, 0, degree, backend.lanes("float"), COMM))
        grids["unstructured", unstructured.cells] = Grid(shapes, backend)

    def turn(operator: str) -> Iterator[Row]:
        for (mesh, cells), grid in grids.items():
            is_cube = mesh != "unstructured"
            row = ours(grid, operator, mesh, degree, f"{cells}{'³' * is_cube}")
            yield with_peer(row, peer, cells) if peer and is_cube else row

    for operator in operators:
        for rows in zip(*(list(turn(operator)) for _ in range(rounds))):
            rates = ("rate", "single_rate", "peer_rate")
            yield replace(rows[0], **{name: max(getattr(row, name) for row in rows) for name in rates})


def table(rows: list[Row], roofline: Roofline) -> Iterator[str]:
    yield f"Roofline of one core: {roofline.flops / 1e9:.1f} GFLOP/s and {roofline.bytes / 1e9:.1f} GB/s.\n"
    titles = ["Operator", "Mesh", "k", "Cells", "MDoF/s", "deal.II", "Ratio", "Float / double"]
    titles += ["Flops / DoF", "Bytes / DoF", "Of the roofline"]
    yield f"| {' | '.join(titles)} |\n|---|---|{'--:|' * (len(titles) - 2)}"
    for r in sorted(rows, key=lambda r: (r.operator, r.mesh, r.degree)):
        peer = f"{r.peer_rate / 1e6:.1f} | {r.rate / r.peer_rate:.2f}" if r.peer_rate else "- | -"
        yield (
            f"| {r.operator} | {r.mesh} | {r.degree} | {r.cells} | {r.rate / 1e6:.1f} | {peer} "
            f"| {r.single_rate / r.rate:.2f} | {r.flops:.0f} | {r.bytes:.0f} "
            f"| {r.rate / roofline.bound(r):.0%} |"
        )
    for row in (row for row in rows if row.mesh == "unstructured"):
        curved = next(
            r for r in rows if (r.operator, r.mesh, r.degree) == (row.operator, "curved", row.degree)
        )
        share = row.rate / curved.rate
        yield f"\nOn the unstructured mesh, {row.operator} runs at {share:.0%} of its rate on the curved one."


def draw(rows: list[Row], roofline: Roofline, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes, peak, slope = figure.subplots(), roofline.flops / 1e9, roofline.bytes / 1e9
    ends = 0.5, 2 * max(peak / slope, *(row.flops / row.bytes for row in rows))
    label = f"{slope:.1f} GB/s, {peak:.0f} GFLOP/s"
    axes.loglog([ends[0], peak / slope, ends[1]], [ends[0] * slope, peak, peak], "k", label=label, base=2)
    for marker, operator in zip("os", OPERATORS, strict=True):
        for colour, mesh in enumerate(("cartesian", "curved", "unstructured")):
            chosen = [row for row in rows if (row.operator, row.mesh) == (operator, mesh)]
            points = [(row.flops / row.bytes, row.flops * row.rate / 1e9) for row in chosen]
            if points:
                axes.plot(*zip(*points), marker, color=f"C{colour}", label=f"{operator}, {mesh}")
            for row, point in zip(chosen, points, strict=True):
                axes.annotate(str(row.degree), point, xytext=(5, -3), textcoords="offset points", size=8)
    axes.set(xlim=ends, xlabel="flops per byte", ylabel="GFLOP/s")
    axes.set_title("One core, double precision; numbers are degrees", size=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, fontsize=7, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peer", type=Path, help=f"the script that times deal.II; {PEER} if that exists")
    parser.add_argument("--alone", action="store_true", help="leave deal.II out")
    parser.add_argument("--operator", nargs="+", choices=OPERATORS, default=list(OPERATORS))
    parser.add_argument("--degree", type=int, nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--rounds", type=int, default=5, help="how many turns each contender takes")
    meshes = parser.add_mutually_exclusive_group()
    meshes.add_argument(
        "--mesh", type=Path, help="a 3D mesh to time at degree 3; by default a pipe from gmsh"
    )
    meshes.add_argument(
        "--cubes", action="store_true", help="only one Cartesian and one curved cube a degree"
    )
    parser.add_argument("--output", type=Path, default=Path("results/operators"))
    options = parser.parse_args()
    if COMM.size > 1:
        parser.error("this times one core: run it without mpiexec")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.peer and not options.peer.is_file():
        parser.error(f"there is no file {options.peer}")
    peer = None if options.alone or not (options.peer or PEER.is_file()) else (options.peer or PEER).resolve()
    try:
        unstructured = read_mesh(options.mesh).mesh if options.mesh else None if options.cubes else pipe()
    except InputError as error:
        parser.error(str(error))
    if unstructured and unstructured.dim != 3:
        parser.error(f"{options.mesh} is no 3D mesh")
    options.output.mkdir(parents=True, exist_ok=True)

    roofline, rows = measure_roofline(toolchain.host()), []
    for degree in options.degree:
        for row in measure_degree(degree, options.operator, options.rounds, peer, unstructured):
            print(f"{row.operator}, {row.mesh}, k = {row.degree}: {row.rate / 1e6:.1f} MDoF/s", flush=True)
            rows.append(row)
    text = "\n".join(table(rows, roofline)) + "\n"
    (options.output / "operators.md").write_text(text, encoding="utf-8")
    draw(rows, roofline, options.output / "roofline.png")
    print(f"\n{text}\nThe table and roofline.png are in {options.output}.")


if __name__ == "__main__":
    main()
