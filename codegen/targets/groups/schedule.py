"""The transformations in their order. Each takes a loopy kernel and gives one."""

from collections.abc import Callable, Iterator

import loopy as lp

from rheodg.codegen.targets.groups.barriers import add_barriers
from rheodg.codegen.targets.groups.nest import Nest
from rheodg.codegen.targets.groups.sharing import (
    group_cells,
    has_parallel_loops,
    limit_workers,
    separate_sums,
    share_loops,
)
from rheodg.codegen.targets.groups.staging import slice_tiles, stage_rows
from rheodg.codegen.targets.groups.tiles import footprint, localize_tiles, reuse_tiles

Transformation = Callable[..., lp.LoopKernel]
Step = tuple[Transformation, dict[str, int], lp.LoopKernel]  # with its arguments and its result


def steps(kernel: lp.LoopKernel, lanes: int, local_bytes: int) -> Iterator[Step]:
    """None if a cell has no work to share out, as in a sum of vectors."""

    def apply(transformation: Transformation, **arguments: int) -> Step:
        nonlocal kernel
        kernel = transformation(kernel, **arguments)
        return transformation, arguments, kernel

    if not has_parallel_loops(kernel):
        return
    yield apply(slice_tiles, room=local_bytes)
    cells = _cells(kernel, lanes := max(lanes, 1), local_bytes)
    yield apply(stage_rows, room=local_bytes // cells)
    yield apply(separate_sums)
    yield apply(share_loops)
    yield apply(group_cells, lanes=lanes, cells=cells)
    yield apply(localize_tiles)
    yield apply(reuse_tiles, local_bytes=local_bytes)
    yield apply(add_barriers)
    yield apply(limit_workers, cells=cells)


def _cells(kernel: lp.LoopKernel, lanes: int, local_bytes: int) -> int:
    """As many of a batch as fit: they are neighbours in memory."""
    nest = Nest(kernel)
    most = local_bytes / max(1, footprint(nest, nest.body))
    return max((cells for cells in range(1, lanes + 1) if lanes % cells == 0 and cells <= most), default=1)
