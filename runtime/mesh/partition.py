"""Deals the mesh to the ranks, at a level that is just fine enough to balance them."""

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.refined import Refined

PIECES_PER_RANK = 64
PIECES_OF_BOXES = 2**15  # boxes are cut along planes only, which takes finer pieces


def pieces_wanted(mesh: CoarseMesh, ranks: int) -> int:
    return 1 if ranks == 1 else max(PIECES_PER_RANK * ranks, PIECES_OF_BOXES * (mesh.box is not None))


def partition(mesh: Refined, ranks: int) -> tuple[Refined, np.ndarray]:
    """A level of a whole mesh, and the rank of each of its cells. All ranks find the same."""
    of_boxes, wanted = mesh.coarse.box is not None, pieces_wanted(mesh.coarse, ranks)
    levels = (mesh.at(level) for level in range(mesh.level))
    pieces = next((level for level in levels if level.cells >= wanted), mesh)
    cells = np.arange(pieces.cells)
    if ranks == 1 or pieces.cells <= ranks:
        return pieces, cells % ranks
    return pieces, _bisect(pieces.centres(cells), ranks) if of_boxes else _cut_graph(pieces, ranks)


def _bisect(centres: np.ndarray, ranks: int) -> np.ndarray:
    """Cuts along planes, so that each rank holds whole boxes again."""
    owners = np.zeros(len(centres), int)
    if ranks == 1 or len(centres) <= 1:
        return owners
    lower_ranks, cuts = ranks // 2, []
    for line in centres.T:
        ordered = np.sort(line)
        counts = 1 + np.flatnonzero(np.diff(ordered) > 1e-9 * (ordered[-1] - ordered[0] + abs(ordered[0])))
        if len(counts):
            loads = np.maximum(counts / lower_ranks, (len(line) - counts) / (ranks - lower_ranks))
            # Among cuts that balance alike, the one across most layers is the smallest.
            cost = loads.min() * ranks / len(line) + 1 / (len(counts) + 1)
            cuts.append((cost, line < ordered[counts[loads.argmin()]]))
    below = min(cuts, key=lambda cut: cut[0])[1]
    owners[below] = _bisect(centres[below], lower_ranks)
    owners[~below] = lower_ranks + _bisect(centres[~below], ranks - lower_ranks)
    return owners


def _cut_graph(pieces: Refined, ranks: int) -> np.ndarray:
    import pymetis

    cells = np.arange(pieces.cells)
    neighbour = np.sort(pieces.links(cells).neighbour)
    # Periodic meshes have loops and double edges, which METIS does not take.
    keep = (neighbour >= 0) & (neighbour != cells[:, None]) & (np.diff(neighbour, prepend=-1) != 0)
    graph = pymetis.CSRAdjacency(np.append(0, keep.sum(axis=1).cumsum()), neighbour[keep])
    return np.array(pymetis.part_graph(ranks, graph, recursive=True)[1])
