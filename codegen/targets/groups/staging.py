"""Changes what the tiles hold: less if they would not fit, and more if there is room."""

from collections import defaultdict
from collections.abc import Iterator
from math import prod

import loopy as lp
import numpy as np
import pymbolic.primitives as p

from rheodg.codegen.lowering.program import DECLARE, ITEM, LABEL, LANE, UNIQUE, Expression
from rheodg.codegen.targets.groups import indices
from rheodg.codegen.targets.groups.accesses import accesses, array_of, arrays, moved
from rheodg.codegen.targets.groups.nest import (
    Branch,
    Loop,
    Nest,
    Node,
    declared,
    is_constant,
    is_store,
    rewritten,
    walk,
)
from rheodg.codegen.targets.groups.tiles import footprint

WORTH_STAGING = 2  # accesses for each entry of a row, above which it is


def slice_tiles(kernel: lp.LoopKernel, room: int) -> lp.LoopKernel:
    """As `precompute` does: a tile too large for one cell is made slab by slab, as its reader comes to it."""
    nest = Nest(kernel)
    body, tiles = nest.body, [name for name in map(declared, nest.body) if name]
    for name in sorted(tiles, key=lambda name: -prod(nest.temporaries[name].shape)):
        if footprint(nest, body) <= room:
            break
        body = _in_slabs(nest, body, name, room) or body
    return nest.with_body(body)


def _in_slabs(nest: Nest, body: list[Node], name: str, room: int) -> list[Node] | None:
    """For a tile that some nests only fill, and one later loop only reads, along one axis."""
    users = [
        i for i, node in enumerate(body) if any(array_of(entry) == name for entry, _ in accesses([node]))
    ]
    *writers, reader = (body[i] for i in users)
    if not isinstance(reader, Loop) or arrays(writers, written=True) != {name}:
        return None
    others = [node for i, node in enumerate(body[: users[-1]]) if i not in users]
    meanwhile = arrays([*others[users[0] :], reader], written=True)
    read = [entry.index_tuple for entry, _ in accesses([reader]) if array_of(entry) == name]
    axes = [axis for axis, found in enumerate(zip(*read)) if {*found} == {p.Variable(reader.iname)}]
    if not axes or name in meanwhile or arrays(writers, written=False) & {name, *meanwhile}:
        return None
    tile, axis = nest.temporaries[name], axes[0]
    whole = range(tile.shape[axis])
    for height in (height for height in reversed(whole[1:]) if len(whole) % height == 0):
        slab = nest.name("slab")
        if (parts := _one_slab(nest, [*writers, reader], name, axis, slab, height)) is None:
            return None
        shape = (*tile.shape[:axis], height, *tile.shape[axis + 1 :])
        nest.temporaries[name] = lp.TemporaryVariable(name, tile.dtype, shape, tile.address_space)
        sliced = [*others, Loop.over(slab, len(whole) // height, parts), *body[users[-1] + 1 :]]
        if footprint(nest, sliced) <= room or height == 1:
            return sliced
        nest.temporaries[name] = tile
    return None


def _one_slab(
    nest: Nest, nodes: list[Node], name: str, axis: int, slab: str, height: int
) -> list[Node] | None:
    """Loops along the axis run over the slab alone, and stores to fixed places wait for theirs."""
    whole = range(nest.temporaries[name].shape[axis])
    loops = {node.iname: node for node in walk(nodes) if isinstance(node, Loop)}
    along = {entry.index_tuple[axis] for entry, _ in accesses(nodes) if array_of(entry) == name}
    inner: dict[Expression, Expression] = {index: index % height for index in along if isinstance(index, int)}
    for index in sorted(along - {*inner}, key=str):
        loop = loops.get(str(index))
        if not loop or loop.indices != whole:
            return None
        if any(array_of(e) == name and e.index_tuple[axis] != index for e, _ in accesses([loop])):
            return None
        inner[index] = p.Variable(nest.name(f"{loop.iname.partition(UNIQUE)[0]}_in_slab"))

    def restricted(node: Node) -> list[Node]:
        if isinstance(node, Loop) and (new := inner.get(p.Variable(node.iname))):
            _, index = indices.split(len(whole), height, slab, new.name)
            return [Loop.over(new.name, height, [nest.index(node.iname, index), *node.body])]
        fills = is_store(node) and array_of(node.assignee) == name
        if fills and isinstance(fixed := node.assignee.index_tuple[axis], int):
            return [Branch(p.Comparison(p.Variable(slab), "==", fixed // height), [node])]
        return [node]

    def move(entry: p.Subscript) -> p.Subscript:
        index = entry.index_tuple
        return p.Subscript(entry.aggregate, (*index[:axis], inner[index[axis]], *index[axis + 1 :]))

    return moved(rewritten(nodes, restricted), name, move)


def stage_rows(kernel: lp.LoopKernel, room: int) -> lp.LoopKernel:
    """As `add_prefetch` and `buffer_array` do: a cell's own rows that are used often pass through tiles.

    They are loaded and stored once, by neighbouring work-items at neighbouring addresses.
    """
    nest = Nest(kernel)
    body, uses = nest.body, defaultdict[tuple[str, Expression], float](float)
    rows = {ITEM, *(node.assignee for node in filter(is_constant, body))}
    for entry, times in _counted([node for node in body if isinstance(node, Loop | Branch)]):
        argument = kernel.arg_dict.get(array_of(entry))
        if argument and entry.index_tuple[0] in rows and entry.index_tuple[-1] == LANE:
            uses[argument.name, entry.index_tuple[0]] += times / prod(argument.shape[1:-1])
    for (name, row), times in sorted(uses.items(), key=lambda pair: -pair[1]):
        argument, earlier = kernel.arg_dict[name], dict(nest.temporaries)
        places = {(e.index_tuple[0], e.index_tuple[-1]) for e, _ in accesses(body) if array_of(e) == name}
        is_alone = places == {(row, LANE)} or not argument.is_output
        if (
            times > WORTH_STAGING
            and is_alone
            and len(argument.shape) > 2
            and not argument.dtype.is_integral()
        ):
            staged = _staged(nest, body, argument, row)
            body, nest.temporaries = (
                (staged, nest.temporaries) if footprint(nest, staged) <= room else (body, earlier)
            )
    return nest.with_body(body)


def _counted(nodes: list[Node], times: float = 1) -> Iterator[tuple[p.Subscript, float]]:
    """Entries, and about how often each is touched."""
    plain = dict.fromkeys(accesses(node for node in nodes if not isinstance(node, Loop | Branch)))
    yield from ((entry, times) for entry, _ in plain)
    for node in nodes:
        if isinstance(node, Loop | Branch):
            yield from _counted(node.body, times * (len(node.indices) if isinstance(node, Loop) else 1 / 2))


def _staged(nest: Nest, body: list[Node], argument: lp.ArrayArg, row: Expression) -> list[Node]:
    name, shape = nest.name(f"{argument.name}_tile"), argument.shape[1:-1]
    nest.temporaries[name] = lp.TemporaryVariable(name, argument.dtype, shape, lp.AddressSpace.PRIVATE)

    def move(entry: p.Subscript) -> p.Subscript:
        first, *index, lane = entry.index_tuple
        return p.Subscript(p.Variable(name), tuple(index)) if (first, lane) == (row, LANE) else entry

    def copy(loads: bool) -> list[Node]:
        inames = [nest.name(f"entry_{axis}") for axis in range(len(shape))]
        entry = p.Subscript(p.Variable(argument.name), (row, *map(p.Variable, inames), LANE))
        node: Node = nest.assign(move(entry), entry) if loads else nest.assign(entry, move(entry))
        for iname, turns in reversed(list(zip(inames, shape, strict=True))):
            node = Loop.over(iname, turns, [node])
        return [nest.note(f"{LABEL}{'Load' if loads else 'Store'} the cell's {argument.name}"), node]

    body = moved(body, argument.name, move)
    users = [
        i for i, node in enumerate(body) if any(array_of(entry) == name for entry, _ in accesses([node]))
    ]
    first, stop = users[0], users[-1] + 1
    while first and isinstance(before := body[first - 1], lp.NoOpInstruction) and not declared(before):
        first -= 1  # labels stay with what they name
    opening = [nest.note(DECLARE + name), *([] if _is_overwritten(body, name, shape) else copy(loads=True))]
    closing = copy(loads=False) if argument.is_output else []
    return [*body[:first], *opening, *body[first:stop], *closing, *body[stop:]]


def _is_overwritten(body: list[Node], name: str, shape: tuple[int, ...]) -> bool:
    """Whether all of an array is surely written before any of it is read."""
    written = np.zeros(shape, bool)

    def mark(node: Node, ranges: dict[Expression, range]) -> None:
        if isinstance(node, Loop):
            for inner in node.body if node.indices else ():
                mark(inner, ranges | {p.Variable(node.iname): node.indices})
        elif is_store(node) and array_of(node.assignee) == name:
            unused = dict(ranges)
            axes = [[i] if isinstance(i, int) else unused.pop(i, []) for i in node.assignee.index_tuple]
            written[np.ix_(*axes)] = True

    for node in body:
        if name in arrays([node], written=False):
            break
        mark(node, {})
    return bool(written.all())
