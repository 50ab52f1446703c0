"""What the solves take on each kind of cell."""

from dataclasses import dataclass

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.solvers.jacobi import BlockJacobi, PointJacobi
from rheodg.runtime.solvers.preconditioners import ByStiffness, VCycle
from rheodg.runtime.solvers.simplex_preconditioners import ByMeanStiffness, SimplexVCycle


@dataclass(frozen=True)
class Tuning:
    laplacian: type[VCycle]
    stiffness: type[ByStiffness]  # for mass M + stiffness
    mass: type[PointJacobi | BlockJacobi]  # for a weighted mass matrix
    # The penalty step's terms over its mass term, at most: more would cost iterations and remove little more.
    stiffest_penalty: float | None


_TUNINGS = {
    Cube: Tuning(VCycle, ByStiffness, PointJacobi, stiffest_penalty=None),
    Simplex: Tuning(SimplexVCycle, ByMeanStiffness, BlockJacobi, stiffest_penalty=10.0),
}


def tuning(grid: Grid) -> Tuning:
    return _TUNINGS[type(grid.cell)]
