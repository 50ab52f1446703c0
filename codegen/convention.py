"""The calling convention of every kernel.

A kernel is `void name(int count, ...)`, followed by the arguments of its `Signature` in order. It works
on `count` items, most often the batches of cells that the argument `batches` lists. A batch holds one
cell per SIMD lane. Arrays are C-ordered, with as many rows as the caller has; their other axes are:

    field, result       [batch][component][i][j][k][lane]     values at the basis's nodes
    stored in cells     [batch][component][i][j][k][lane]     values at Gauss points
    stored on faces     [batch][face][component][p][q][lane]
    on the boundary     [boundary_row[batch][face]][component][p][q][lane]
    inbox               [inbox_row[batch][face]][value, outward derivative][component][p][q][lane]

Constants per cell or face have no point axes, and 2D has one fewer. Face 2 a + s lies at reference
coordinate a = s. If `neighbour[batch][face]` is not negative, the cells across that face are the lanes
`neighbour_lane[batch][face]` of that batch, in the same orientation. Otherwise their traces wait in the
field's inbox. `boundary_row` is negative where no lane lies on the boundary. Lanes that hold no cell have
zero volume and zero values.
"""

from dataclasses import dataclass
from typing import Literal

Precision = Literal["double", "float"]
Role = Literal["parameter", "topology", "geometry", "field", "inbox", "stored", "result", "array"]


@dataclass(frozen=True)
class Argument:
    name: str
    role: Role
    type: Literal["double", "float", "int"]
    shape: tuple[int, ...] = ()  # of one row, without the lanes
    laned: bool = False
    written: bool = False


@dataclass(frozen=True)
class Signature:
    name: str
    arguments: tuple[Argument, ...]
    lanes: int
    points: int = 0  # Gauss points per direction
    boundary_only: bool = False  # it adds to its result, and only where a batch touches the boundary
    flops: int = 0  # per item and lane, away from boundaries
    bytes: int = 0  # likewise, counting each array once


def inbox_name(field: str) -> str:
    return f"{field}_inbox"
