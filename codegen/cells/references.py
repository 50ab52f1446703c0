"""Which reference cell a kernel's geometry has. Unlike `writers`, this needs no loopy."""

from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.codegen.lowering.options import Options


def cell_of(options: Options, dim: int) -> Cell:
    return Simplex(dim) if options.is_simplex else Cube(dim)
