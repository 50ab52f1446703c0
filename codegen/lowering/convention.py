"""The calling convention of every kernel.

A kernel is `void name(int count, ...)`, followed by the arguments of its `Signature`: by role, in the
order of `Role`, and then by name. It works on `count` items, most often the batches of cells that the
argument `batches` lists. A batch holds one cell per SIMD lane. Arrays are C-ordered and must not overlap one
that is written. They have as many rows as the caller has; their other axes are:

    field, result       [batch][component][i][j][k][lane]     values at the basis's nodes
    stored in cells     [batch][component][i][j][k][lane]     values at Gauss points
    stored on faces     [batch][face][component][p][q][lane]
    face_geometry       [face_row[batch][face]][component][p][q][lane]
    on the boundary     [boundary_row[batch][face]][component][p][q][lane]
    inbox               [inbox_row[batch][face]][value, outward derivative][component][p][q][lane]
    handover            as an inbox, in the rows given_row[batch][face] and taken_row[batch][face]

Constants per cell or face have no point axes, and 2D has one fewer. Face 2 a + s lies at reference
coordinate a = s. If `neighbour[batch][face]` is not negative, the cells across that face are the lanes
`neighbour_lane[batch][face]` of that batch, in the same orientation. Otherwise their traces wait in the
field's inbox. `boundary_row` is negative where no lane lies on the boundary. Lanes that hold no cell have
zero volume and zero values.

A kernel with a handover computes a face once for two batches that read each other. The earlier leaves the
later's fluxes in its `given_row`, which is the later's `taken_row`. A face that is all boundary may take a
row of zeros, which skips the interior's work. Other faces have -1 in both.

On simplices a field has one axis of Bernstein's coefficients, stored values have one of points, and the
geometry of faces is laid out as those are. Face f lies opposite vertex f. Each lane has its own neighbour,
whose batch, lane and face are `neighbour_row`, `neighbour_lane` and `neighbour_face`, each [batch][face]. A
negative row r means the row -1 - r of the field's inbox, which holds whole cells of other ranks. C fetches
the rows in `distant_rows` ahead.
"""

from dataclasses import dataclass
from math import prod
from typing import Literal, NamedTuple

Precision = Literal["double", "float"]
Role = Literal[
    "parameter",
    "topology",
    "geometry",
    "face_geometry",
    "field",
    "inbox",
    "handover",
    "stored",
    "result",
    "array",
]
# The words of C and OpenCL, and of the templates, which no argument can be named after.
_WORDS = """
    asm auto bool break case char const constant continue default do double else enum extern float for global
    goto half if inline int kernel local long private register restrict return short signed sizeof static
    struct switch typedef union unsigned void volatile while
    batch broadcast callers_mode cell_weights choose count expect_row face_weights fetch_lines fetch_part
    fetch_row fetched_rows fetcher flush_subnormals forget_rows gather_across is_in_order item lane
    lane_indices lane_mask lanes LANES outward_signs permute permute_all permute_row real restore_mode
    stored_lanes take_over take_row
"""
RESERVED = frozenset(_WORDS.split())


@dataclass(frozen=True)
class Argument:
    name: str
    role: Role
    type: Literal["double", "float", "int"]
    shape: tuple[int, ...] = ()  # of one row, without the lanes
    laned: bool = False
    written: bool = False

    @property
    def row_bytes(self) -> int:
        """Of one lane."""
        return (8 if self.type == "double" else 4) * prod(self.shape)


class Group(NamedTuple):
    """A work-group of `cells` by `workers` work-items. Launch (count * lanes, workers) of those."""

    cells: int
    workers: int
    workspace: int  # bytes of global memory for each group of a launch, in one more argument, unless it is 0


@dataclass(frozen=True)
class Signature:
    name: str
    arguments: tuple[Argument, ...]
    lanes: int
    points: int = 0  # Gauss points per direction
    boundary_only: bool = False  # it adds to its result, and only where a batch touches the boundary
    flops: int = 0  # per item and lane, away from boundaries
    bytes: int = 0  # likewise, counting each array once
    group: Group | None = None  # in OpenCL's schedule for GPUs

    def __post_init__(self) -> None:
        object.__setattr__(self, "group", self.group and Group(*self.group))  # JSON makes a list of it


def inbox_name(field: str) -> str:
    return f"{field}_inbox"


def distant_per_face(lanes: int) -> int:
    """The last extent of `distant_rows`."""
    return max(1, lanes // 4)
