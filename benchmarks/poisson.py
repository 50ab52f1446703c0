"""The Poisson problems whose errors ExaDG stores with its tests, solved by CG with one V-cycle.

python benchmarks/poisson.py [--dim 2 3] [--degree 1 2 3 4 5] [--refine 3]
"""

import argparse
from dataclasses import dataclass
from time import process_time

import numpy as np
import sympy as sp

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.forms.boundary import KINDS
from rheodg.codegen.forms.laplace import laplace
from rheodg.codegen.kernels.recipe import recipe
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Space
from rheodg.startup import start, world

start()

from rheodg.codegen.cells.tensor.reference import along_axes  # noqa: E402
from rheodg.runtime.discretization.backend import Backend  # noqa: E402
from rheodg.runtime.discretization.formulas import Formulas  # noqa: E402
from rheodg.runtime.discretization.grid import Data, Grid  # noqa: E402
from rheodg.runtime.mesh.boxes import Box, box_mesh  # noqa: E402
from rheodg.runtime.mesh.geometry import Geometry, cofactors  # noqa: E402
from rheodg.runtime.mesh.local import LocalMesh  # noqa: E402
from rheodg.runtime.solvers.krylov import Krylov  # noqa: E402
from rheodg.runtime.solvers.multigrid import Elliptic  # noqa: E402
from rheodg.runtime.solvers.preconditioners import VCycle  # noqa: E402

x, y, z = COORDINATES
CENTRES = (-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)
SOLUTIONS = {
    2: sum(sp.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.04) for a, b in CENTRES),
    3: sp.sin(3 * sp.pi * x) * sp.sin(3 * sp.pi * y) * sp.sin(3 * sp.pi * z),
}
# ExaDG's relative L2 errors on 8 cells along each edge of [-1, 1]^d, for degrees 1 to 5
PUBLISHED = {
    2: dict(enumerate([1.49918e-1, 7.03667e-2, 3.66433e-3, 2.21206e-3, 2.45818e-4], 1)),
    3: dict(enumerate([4.97029e-1, 9.29789e-2, 1.48342e-2, 1.80508e-3, 1.72947e-4], 1)),
}
PUBLISHED_REFINE = 3
RTOL = 1e-10


@dataclass(frozen=True)
class Solved:
    error: float
    iterations: int
    dofs: int
    seconds: float  # of processor time in the solve


def solve(dim: int, degree: int, refine: int = PUBLISHED_REFINE) -> Solved:
    """The value is given on the boundary, except that in 3D the flux is given on x = 1."""
    comm, space, exact = world(), Space(dim, degree), SOLUTIONS[dim]
    backend, cube = Backend(rank=comm.rank, ranks=comm.size), Box((-1,) * dim, (1,) * dim, (1,) * dim)
    grid = Grid(Geometry(LocalMesh(box_mesh([cube]), refine, degree, backend.lanes("float"), comm)), backend)
    form, points = recipe(laplace, space), tables.gauss(degree + 1)[0]
    on_boundary, areas = grid.geometry.on_boundary(points)
    has_flux = (areas.reshape(len(areas), dim, -1)[:, 0, 0] > 0) & (dim == 3)
    values = Formulas([exact])(on_boundary)

    def boundary(grid: Grid, values: np.ndarray = 0 * values) -> Data:
        kinds = {f"is_{kind}": grid.to_boundary_rows(~has_flux & (kind == "open")) for kind in KINDS}
        return kinds | {"given_pressure": grid.to_boundary_rows(values)}

    positions, weights = _quadrature(grid, degree + 1)
    load = weights * Formulas([-sum(exact.diff(axis, 2) for axis in COORDINATES)])(positions)
    flux = Formulas([exact.diff(x)])(on_boundary) * areas[:, :1] * tables.gauss_weights(degree + 1, dim - 1)
    at_end = tables.values(points, np.ones(1)).reshape(-1, *(1,) * (dim - 1))
    load[grid.mesh.boundary_faces[0][has_flux]] += flux[has_flux][:, :, None] * at_end
    u, lifted = grid.vector(space), grid.vector(space)
    grid.operator(form, boundary(grid, values))(u=u, result=lifted)
    rhs = grid.to_batches(load)
    rhs -= lifted
    size = grid.norm(rhs)
    rhs /= size

    homogeneous = grid.operator(form, boundary(grid))
    cycle = VCycle(grid, Elliptic("pressure", form, {}, boundary, ~has_flux[:, None], floats=True))
    cycle.refresh()
    krylov = Krylov("pressure", comm, len(u), lambda u, out: homogeneous(u=u, result=out), cycle, True)
    krylov.solve(rhs, u, RTOL, 1)  # builds the kernels
    started = process_time()
    outcome = krylov.solve(rhs, u, RTOL, 100)
    seconds, dofs = process_time() - started, grid.mesh.refined.cells * (degree + 1) ** dim
    return Solved(_error(grid, space, size * u, exact), outcome.iterations, dofs, seconds)


def _quadrature(grid: Grid, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights [slot, component, ...]; empty slots weigh nothing."""
    slots, points = slice(grid.mesh.slots), [tables.gauss(count)[0]] * grid.dim
    weights = cofactors(grid.geometry.tangents(slots, points))[1] * tables.gauss_weights(count, grid.dim)
    weights[~grid.mesh.is_filled] = 0
    return grid.geometry.positions(slots, points), weights[:, None]


def _error(grid: Grid, space: Space, u: np.ndarray, exact: sp.Expr) -> float:
    count = space.degree + 3
    positions, weights = _quadrature(grid, count)
    table = tables.values(tables.gauss(space.degree + 1)[0], tables.gauss(count)[0])
    found, wanted = along_axes(grid.to_slots(u, grid.shape(space)), [table] * grid.dim), Formulas([exact])
    squares = [(weights * field**2).sum() for field in (found - wanted(positions), wanted(positions))]
    return float(np.sqrt(np.divide(*grid.comm.allreduce(np.array(squares)))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dim", type=int, nargs="+", choices=(2, 3), default=(2, 3))
    parser.add_argument("--degree", type=int, nargs="+", choices=range(1, 9), default=range(1, 6))
    parser.add_argument("--refine", type=int, choices=range(11), default=PUBLISHED_REFINE)
    options = parser.parse_args()
    say = print if world().rank == 0 else lambda *_, **__: None
    say(f"dim  k {'DoFs':>10} {'error':>12} {'ExaDG':>12} iterations ns/DoF")
    for dim in options.dim:
        for degree in options.degree:
            solved = solve(dim, degree, options.refine)
            published = PUBLISHED[dim].get(degree) if options.refine == PUBLISHED_REFINE else None
            say(
                f"{dim:3} {degree:2} {solved.dofs:10} {solved.error:12.5e}",
                f"{published:12.5e}" if published else f"{'-':>12}",
                f"{solved.iterations:10} {solved.seconds * world().size / solved.dofs * 1e9:6.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
