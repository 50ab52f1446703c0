"""The sign of det J, which tells mirrored and tangled elements from sound ones."""

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.runtime.errors import InputError, position
from rheodg.runtime.mesh.assembly.ordering import permuted
from rheodg.runtime.mesh.assembly.splitting import Cells
from rheodg.runtime.mesh.patches import Patches, corner_places, determinant


def element_signs(cells: Cells) -> np.ndarray:
    """[element]: the sign of det J in all its cells, or 0 if it takes both signs or none."""
    patches = Patches.of_cells(cells.nodes)
    cell, degree = patches.cell, patches.degree
    fineness = 2 * degree
    if isinstance(cell, Simplex):
        fineness = 3 * degree if degree > 1 else 0
    samples, corners, ranges = cell.lattice(fineness), corner_places(cell, fineness), []
    for columns in patches.tangents(samples):
        unsheared = np.prod([abs(column).max(axis=(1, 2)) for column in columns], axis=0)
        det = determinant(columns) / np.maximum(unsheared, 1e-300)[:, None]
        if degree > 1:
            # Two edges on one smooth curve, as on a disk of one block, meet at a hair over 180 degrees.
            det[:, corners] *= abs(det[:, corners]) >= 1e-2
        ranges.append(np.array([det.min(axis=1), det.max(axis=1)]))
    lowest, highest = np.concatenate(ranges, axis=1)
    signs = (highest > 1e-10).astype(int) - (lowest < -1e-10)
    starts = np.flatnonzero(np.diff(cells.parent, prepend=-1))
    least = np.minimum.reduceat(signs, starts)
    return np.where(least == np.maximum.reduceat(signs, starts), least, 0)


def turn_mirrored(cells: Cells, notices: list[str]) -> None:
    """Makes det J positive, in place. Refuses an element in which it takes both signs, or none."""
    signs = element_signs(cells)
    if len(tangled := np.flatnonzero(signs == 0)):
        first = cells.parent == tangled[0]
        is_cut = cells.nodes.ndim == 3 and len(cells.nodes[first]) > 1
        raise InputError(
            f"cell {cells.number[first][0]} at {position(cells.nodes[first])} is tangled or flat: its "
            f"Jacobian changes sign or vanishes ({len(tangled)} such in all). Mesh again there; for curved "
            "cells in Gmsh, set Mesh.HighOrderOptimize = 2."
            + is_cut
            * " If it is only too distorted to be cut into simplices, set split = true in [mesh]."
        )
    if not (turn := signs[cells.parent] < 0).any():
        return
    patches = Patches.of_cells(cells.nodes)
    if isinstance(patches.cell, Simplex):
        order = np.tile([1, 0, *range(2, patches.cell.faces)], (turn.sum(), 1))
        cells.nodes[turn] = permuted(cells.nodes[turn], patches.degree, order)
        cells.vertices[turn, :2] = cells.vertices[turn, 1::-1]
    else:
        cells.nodes[turn], cells.vertices[turn] = cells.nodes[turn, ::-1], cells.vertices[turn, ::-1]
    cells.parent_face[turn, :2] = cells.parent_face[turn, 1::-1]
    notices.append(f"{np.count_nonzero(signs < 0)} clockwise or mirrored elements were reoriented.")
