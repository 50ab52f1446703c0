"""Boundary faces that lie on each other: parts saved with their own nodes, and hanging nodes."""

import numpy as np

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import best_orientation, link, normals
from rheodg.runtime.mesh.nearby import pairs_within
from rheodg.runtime.mesh.patches import Patches

UNNAMED = "unnamed"
# Distances, as parts of the cells' least width. Hanging nodes on a curved surface leave a wider gap,
# but so do a thin plate and a sharp trailing edge: hence it counts only between faces with no name.
TOUCHING = 1e-4
NEARLY_TOUCHING = 2e-2


class _Outside:
    """The boundary faces of a mesh."""

    def __init__(self, mesh: CoarseMesh) -> None:
        self.at = np.argwhere(mesh.boundary >= 0)
        cell, face = self.at.T
        cells = Patches.of_cells(mesh.nodes)
        self.faces = cells.faces(cell, face)
        self.centre = self.faces.centre
        self.normal = normals(mesh, cell, face)
        self.normal /= np.linalg.norm(self.normal, axis=1, keepdims=True)
        inward = cells[cell].centre - self.centre
        self.size = np.minimum(self.faces.shortest_edge, 2 * abs((inward * self.normal).sum(axis=1)))
        self.unnamed = (np.array(mesh.boundary_names) == UNNAMED)[mesh.boundary[cell, face]]

    def facing(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (self.normal[a] * self.normal[b]).sum(axis=1) < -0.9

    def equal(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return best_orientation(self.faces[a], self.faces[b])[1] <= TOUCHING * self.size[a]


def close_seams(mesh: CoarseMesh, notices: list[str]) -> CoarseMesh:
    """Joins equal faces that have no name. Named ones are a wall without thickness."""
    outside = _Outside(mesh)
    a, b = pairs_within(outside.centre, outside.centre, NEARLY_TOUCHING * outside.size)
    a, b = a[a < b], b[a < b]
    equal = outside.equal(a, b)
    a, b = a[equal], b[equal]
    if len(doubled := a[~outside.facing(a, b)]):
        raise InputError(f"cells overlap at {position(outside.centre[doubled[0]])}. Remove the doubled ones.")
    seam = outside.unnamed[a] & outside.unnamed[b]
    if not seam.all():
        notices.append(
            f"{np.count_nonzero(~seam)} pairs of named faces lie on each other, the first at "
            f"{position(outside.centre[a[~seam][0]])}. They stay boundaries, and no fluid passes."
        )
    if not seam.any():
        return mesh
    notices.append(f"{seam.sum()} pairs of faces that lay on each other with separate nodes were joined.")
    return link(mesh, outside.at[a[seam]], outside.at[b[seam]])


def refuse_hanging_nodes(mesh: CoarseMesh, numbers: np.ndarray) -> None:
    """Looks for a boundary face whose centre lies on a different one."""
    outside = _Outside(mesh)
    offsets = outside.faces.points - outside.centre[:, None]
    large, small = pairs_within(outside.centre, outside.centre, np.linalg.norm(offsets, axis=2).max(axis=1))
    facing = outside.facing(large, small)
    large, small = large[facing], small[facing]
    if len(large) == 0:
        return
    tolerance = np.where(outside.unnamed[large] & outside.unnamed[small], NEARLY_TOUCHING, TOUCHING)
    reach = tolerance * np.minimum(outside.size[large], outside.size[small])
    hanging = (_distance(outside.centre[small], outside.faces[large]) <= reach) & ~outside.equal(large, small)
    if hanging.any():
        pair = [large[hanging][0], small[hanging][0]]
        first, second = numbers[outside.at[pair, 0]]
        raise InputError(
            f"cells {first} and {second} touch at {position(outside.centre[pair[1]])} without sharing a "
            "whole face (hanging nodes). Make a conforming mesh; in Gmsh, join the parts with "
            "BooleanFragments or Coherence. If a thin wall lies there, give it a name."
        )


def _distance(points: np.ndarray, faces: Patches) -> np.ndarray:
    """From each point to its curved face, by Gauss-Newton steps."""
    cell = faces.cell
    foot = np.repeat(cell.scattered(cell.centre), len(points), axis=0)
    for _ in range(6):
        jet = cell.basis_at(faces.degree, foot, "equispaced") @ faces.points  # the position, then its slopes
        gap = points - jet[:, 0]
        foot = cell.clip(foot + np.einsum("fxa,fx->fa", np.linalg.pinv(jet[:, 1:]), gap))
    return np.linalg.norm(gap, axis=1)
