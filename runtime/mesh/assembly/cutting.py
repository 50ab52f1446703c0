"""Cuts elements of any shape into triangles or tetrahedra, with no new vertex.

The vertices are ranked. Each quadrilateral is cut from its lowest vertex, so both its elements cut it alike,
and each element becomes the cones from its lowest vertex to the faces that do not hold it. See Dompierre,
Labbé, Vallet and Camarero (1999), "How to subdivide pyramids, prisms and hexahedra into tetrahedra".
"""

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex, barycentric
from rheodg.runtime.formats.elements import FACES, VERTICES, Elements, digits
from rheodg.runtime.mesh.assembly.splitting import Cells
from rheodg.runtime.mesh.patches import Patches, corner_places


def straightened(points: np.ndarray, elements: list[Elements]) -> list[Elements]:
    """Linear elements, if that moves no node by more than the round-off of single precision."""
    linear = [block.linear() for block in elements]
    for block, straight in zip(elements, linear, strict=True):
        if block.degree > 1:
            corners = points[block.vertices]
            gap = abs(straight.interpolation(block.reference) @ corners - points[block.nodes]).max(
                axis=(1, 2)
            )
            if (
                gap > np.minimum(1e-6 * abs(corners).max(), 2e-4 * np.ptp(corners, axis=1).max(axis=1))
            ).any():
                return elements
    return linear


def to_simplices(points: np.ndarray, elements: list[Elements], rank: np.ndarray) -> Cells:
    """Each simplex is mirrored if its element is, and has its nodes where the element's map puts them."""
    cell, degree = Simplex(elements[0].dim), max(block.degree for block in elements)
    lattice = barycentric(cell.lattice(degree))
    nodes, vertices, children = [], [], []
    for block in elements:
        local = _cut(block.shape, rank[block.vertices])
        vertices.append(np.take_along_axis(block.vertices[:, None], local, axis=2).reshape(-1, cell.faces))
        children.append(np.full(len(local), local.shape[1]))
        kinds = local @ 8 ** np.arange(cell.faces)
        mapped = np.empty((*kinds.shape, len(lattice), cell.dim))
        for kind in np.unique(kinds):
            element, child = np.nonzero(kinds == kind)
            weights = block.interpolation(lattice @ block.reference[local[element[0], child[0]]])
            mapped[element, child] = weights @ points[block.nodes[element]]
        nodes.append(mapped.reshape(-1, *mapped.shape[2:]))
    parent = np.repeat(np.arange(sum(map(len, children))), np.concatenate(children))
    faces = np.concatenate(vertices).astype(np.int32)[:, cell.face_nodes(1)]
    return Cells(
        nodes=np.concatenate(nodes),
        vertices=np.concatenate(vertices),
        parent=parent,
        number=np.concatenate([block.numbers for block in elements])[parent],
        parent_face=np.pad(faces, [(0, 0), (0, 0), (0, 4 - cell.dim)], constant_values=-1),
    )


def as_elements(points: np.ndarray, cells: Cells) -> tuple[np.ndarray, list[Elements]]:
    """Tetrahedra as a file could hold them, each with its own nodes beyond the vertices."""
    patches = Patches.of_cells(cells.nodes)
    lattice, corners = patches.cell.lattice(patches.degree), corner_places(patches.cell, patches.degree)
    further = np.delete(cells.nodes, corners, axis=1)
    numbers = len(points) + np.arange(further.size // 3).reshape(further.shape[:2])
    reference = np.vstack([lattice[corners], np.delete(lattice, corners, axis=0)])
    block = Elements("tet", reference, np.hstack([cells.vertices, numbers]), cells.number)
    return np.vstack([points, further.reshape(-1, 3)]), [block]


def halved(faces: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Lines and triangles [face, vertex] as they are, and quadrilaterals as two triangles each."""
    if faces.shape[1] < 4:
        return faces
    return np.take_along_axis(faces[:, None], _cut("quad", rank.take(faces, mode="clip")), axis=2).reshape(
        -1, 3
    )


def _cut(shape: str, rank: np.ndarray) -> np.ndarray:
    """[element, simplex, vertex] among each element's own vertices, ranked as [element, vertex]."""
    reference, faces = np.array(digits(VERTICES[shape])), digits(FACES[shape])
    count, dim = reference.shape
    if count == dim + 1:
        return np.broadcast_to(np.arange(count), (len(rank), 1, count))
    lowest, cones = rank.argmin(axis=1), []
    for face in map(np.array, faces):
        bases = face[_cut("quad", rank[:, face])] if len(face) == 4 else np.tile(face, (len(rank), 1, 1))
        apex = np.where(np.isin(lowest, face), -1, lowest)
        cones += [np.column_stack([apex, base]) for base in bases.swapaxes(0, 1)]
    local = np.stack(cones, axis=1)
    return local[local[..., 0] >= 0].reshape(len(rank), -1, dim + 1)
