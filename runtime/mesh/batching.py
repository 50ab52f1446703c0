"""Orders a rank's cells into batches, so that the neighbours of a batch are mostly one other batch.

A batch is as wide as a vector in single precision; its two halves are batches in double precision.
"""

import numpy as np

from rheodg.runtime.mesh.refined import Refined, z_order
from rheodg.runtime.mesh.walking import walk_in_step

EMPTY = -1
NEARBY = 512  # simplices, whose values stay in the second-level cache
SMALL_BOX = 4  # batches; smaller boxes share theirs, or they would be mostly empty


def arrange(mesh: Refined, pieces: Refined, mine: np.ndarray, width: int) -> np.ndarray:
    """[batch, lane] of the cells of `mesh` that descend from the cells `mine` of `pieces`."""
    coarse, batches = mesh.coarse, []
    if coarse.is_simplicial and len(mine):
        return _of_simplices(mesh, pieces.descendants(mine, mesh.level).ravel(), width)
    if coarse.box is not None and coarse.lattice is not None:
        box_of = coarse.box[pieces.rows(mine)]
        for box in np.unique(box_of):
            cells = pieces.descendants(mine[box_of == box], mesh.level).ravel()
            positions = mesh.locate(cells)[1] + (coarse.lattice[mesh.rows(cells)] << mesh.level)
            positions -= positions.min(axis=0)
            block = np.full(positions.max(axis=0) + 1, EMPTY)
            if block.size == len(cells) >= SMALL_BOX * width:
                block[tuple(positions.T)] = cells
                batches.append(_of_box(block, width))
                mine, box_of = mine[box_of != box], box_of[box_of != box]
    if len(mine):
        batches += _of_trees(mesh, pieces, _in_groups(pieces, mine, width), width)
    return np.concatenate(batches) if batches else np.full((1, width), EMPTY)


def places(cells: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of the wanted is among the cells; -1 if it is not."""
    order = np.argsort(cells)
    found = order[np.searchsorted(cells[order[:-1]], wanted)]
    return np.where(cells[found] == wanted, found, -1)


def _of_simplices(mesh: Refined, cells: np.ndarray, width: int) -> np.ndarray:
    """Each lane finds its own neighbours, so they need only be near. Cells that need a curved kernel lead.

    A whole batch pays for a face that one lane has on the boundary, so such cells go together.
    """
    cells = _along_curve(mesh, cells, 2**20)
    on_boundary = mesh.links(cells).boundary >= 0
    is_straight = ~mesh.coarse.near_curved[mesh.rows(cells)]
    return _filled(cells[np.lexsort((*on_boundary.T, np.arange(len(cells)) // NEARBY, is_straight))], width)


def _along_curve(mesh: Refined, cells: np.ndarray, resolution: int) -> np.ndarray:
    centres = mesh.centres(cells)
    scaled = (centres - centres.min(axis=0)) * (resolution - 1) / (np.ptp(centres, axis=0).max() or 1)
    return cells[z_order(scaled.astype(np.int64))]


def _filled(cells: np.ndarray, width: int) -> np.ndarray:
    return np.pad(cells, (0, -len(cells) % width), constant_values=EMPTY).reshape(-1, width)


def _of_box(block: np.ndarray, width: int) -> np.ndarray:
    """Each lane walks its own part of the box, in step with the others."""
    dim, splits = block.ndim, np.ones(block.ndim, int)
    while splits.prod() < width:
        even = np.where(block.shape // splits % 2, 0, block.shape // splits)
        if not even.any():
            break
        # On a tie the shorter side stays whole: most often it ends at another rank, so fewer batches do.
        splits[np.lexsort((np.negative(block.shape), -even))[0]] *= 2
    shape = block.shape // splits
    parts: np.ndarray = block.reshape(np.column_stack([splits, shape]).ravel())
    parts = parts.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2)).reshape(splits.prod(), -1)
    if len(parts) == width:
        parts = parts[:, z_order(np.indices(shape.tolist()).reshape(dim, -1).T)]
    # Parts with odd sides are cut into runs of equal length, in which neighbours keep their distance.
    runs = np.pad(parts, [(0, 0), (0, -parts.shape[1] % (width // len(parts)))], constant_values=EMPTY)
    # With every other run in a half, the neighbours of a half lie in one half too.
    return runs.reshape(width // 2, 2, -1).transpose(2, 1, 0).reshape(-1, width)


def _in_groups(pieces: Refined, mine: np.ndarray, width: int) -> np.ndarray:
    """The pieces that can walk in step, group by group, and then the others. Each part follows a Z curve."""
    mine = _along_curve(pieces, mine, 2**10)
    links = pieces.links(mine)
    entry = np.where(links.orientation == 0, links.neighbour_face, -1)
    groups = walk_in_step(places(mine, links.neighbour), entry, width)
    return np.append(mine[groups[groups[:, 0].argsort()]], np.delete(mine, groups))


def _of_trees(mesh: Refined, pieces: Refined, mine: np.ndarray, width: int) -> list[np.ndarray]:
    """A batch holds the same descendant of several pieces. Pieces that are left over are split."""
    if pieces.level == mesh.level:
        return [_filled(mine, width)]
    whole, left = np.split(mine, [len(mine) // width * width])
    trees = pieces.descendants(whole, mesh.level)
    batches = trees.reshape(-1, width, trees.shape[1]).swapaxes(1, 2).reshape(-1, width)
    finer = pieces.at(pieces.level + 1)
    return [batches, *_of_trees(mesh, finer, pieces.descendants(left, finer.level).ravel(), width)]
