"""The arrays that a cell's workers share: where they lie, and which of them take turns in the same memory."""

from collections.abc import Iterable, Mapping
from itertools import count
from math import prod

import loopy as lp

from rheodg.codegen.targets.groups.accesses import accesses, array_of
from rheodg.codegen.targets.groups.nest import Branch, Loop, Nest, Node, declared
from rheodg.codegen.targets.groups.sharing import CELL

LOCAL, WORKSPACE = "tiles", "workspace"  # the memories that tiles lie in


def lifetimes(body: list[Node]) -> dict[str, range]:
    """Of the arrays that are declared outside shared loops, in a count of the nest's statements.

    One that a loop uses lives through all of that loop, unless each turn declares it anew.
    """
    clock, depths, spans = count(), dict[str, int](), dict[str, range]()

    def visit(nodes: list[Node], depth: int, shared: bool) -> set[str]:
        used = set()
        for node in nodes:
            start = next(clock)
            if isinstance(node, Loop):
                inside = visit(node.body, depth + 1, shared or node.shared)
                names = {name for name in inside if depths[name] <= depth}
            elif isinstance(node, Branch):
                used |= visit(node.body, depth, shared)
                continue
            else:
                if (name := declared(node)) and not shared:
                    depths[name] = depth
                names = {array_of(entry) for entry, _ in accesses([node])} & depths.keys()
            stop = next(clock)
            for name in names:
                spans[name] = range(min(start, spans[name].start) if name in spans else start, stop)
            used |= names
        return used

    visit(body, 0, False)
    return {name: spans[name] for name in depths if name in spans}


def overlap(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop


def pack(sizes: Mapping[str, int], lives: Mapping[str, range], room: float) -> dict[str, range]:
    """The largest first, each at the lowest place that is free while it lives. Some may find none."""
    places: dict[str, range] = {}
    for name in sorted(sizes, key=lambda name: -sizes[name]):
        taken = [place for other, place in places.items() if overlap(lives[name], lives[other])]
        starts = sorted({0, *(place.stop for place in taken)})
        candidates = (range(start, start + sizes[name]) for start in starts)
        place = next(c for c in candidates if not any(overlap(c, other) for other in taken))
        if place.stop <= room:
            places[name] = place
    return places


def _bytes(nest: Nest, names: Iterable[str]) -> dict[str, int]:
    return {name: prod((tile := nest.temporaries[name]).shape) * tile.dtype.itemsize for name in names}


def footprint(nest: Nest, body: list[Node]) -> int:
    """The bytes that a body's tiles need."""
    lives = lifetimes(body)
    return max((place.stop for place in pack(_bytes(nest, lives), lives, float("inf")).values()), default=0)


def localize_tiles(kernel: lp.LoopKernel) -> lp.LoopKernel:
    """`privatize_temporaries_with_inames` and `set_temporary_address_space`: tiles in local memory.

    The group's cells are their last axis, so that neighbouring work-items meet different banks.
    """
    if not (tiles := frozenset(lifetimes(Nest(kernel).body))):
        return kernel
    kernel = lp.privatize_temporaries_with_inames(kernel, frozenset([CELL]), tiles)
    return lp.set_temporary_address_space(kernel, tiles, "local")


def reuse_tiles(kernel: lp.LoopKernel, local_bytes: int) -> lp.LoopKernel:
    """Tiles that do not live at once overlap in one `base_storage`. What does not fit is global."""
    nest = Nest(kernel)
    lives = lifetimes(nest.body)
    sizes = _bytes(nest, lives)
    for storage, space, room in (
        (LOCAL, lp.AddressSpace.LOCAL, local_bytes),
        (WORKSPACE, lp.AddressSpace.GLOBAL, float("inf")),
    ):
        for name, place in pack(sizes, lives, room).items():
            tile = nest.temporaries[name]
            offset = place.start // tile.dtype.itemsize
            nest.temporaries[name] = tile.copy(address_space=space, base_storage=storage, offset=offset)
            del sizes[name]
    return kernel.copy(temporary_variables=nest.temporaries)


def extent(tile: lp.TemporaryVariable) -> range:
    """The entries of its memory that a tile takes."""
    return range(tile.offset, tile.offset + prod(tile.shape))


def entries_of(kernel: lp.LoopKernel, storage: str) -> int:
    tiles = (tile for tile in kernel.temporary_variables.values() if tile.base_storage == storage)
    return max((extent(tile).stop for tile in tiles), default=0)
