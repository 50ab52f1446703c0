"""From the contents of a file to a connected, named mesh. Each repair on the way leaves a notice."""

from dataclasses import replace

import numpy as np

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.formats.elements import Contents, Elements, number_rows
from rheodg.runtime.mesh.assembly.alignment import connect_aligned
from rheodg.runtime.mesh.assembly.cutting import as_elements, halved, straightened, to_simplices
from rheodg.runtime.mesh.assembly.jacobians import turn_mirrored
from rheodg.runtime.mesh.assembly.ranking import rank_vertices
from rheodg.runtime.mesh.assembly.seams import UNNAMED, close_seams, refuse_hanging_nodes
from rheodg.runtime.mesh.assembly.splitting import needs_splitting, to_cells
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import connect, used_names
from rheodg.runtime.mesh.graphs import pieces

CELL_NAMES = {
    (2, False): "quadrilaterals",
    (3, False): "hexahedra",
    (2, True): "triangles",
    (3, True): "tetrahedra",
}


def assemble(
    contents: Contents, split: bool, notices: list[str], originals: np.ndarray | None = None
) -> tuple[CoarseMesh, np.ndarray]:
    """The mesh, and the file's points [cell, face, 4] that span each face, padded with -1."""
    elements = _volume_elements(contents, notices)
    points, named_faces = _coordinates(contents.points, elements, notices), contents.named_faces
    simplicial = needs_splitting(elements) and not split
    if simplicial or any(block.shape == "pyramid" for block in elements):
        elements = straightened(points, elements)
        rank = rank_vertices(points, elements, originals)
        cells = to_simplices(points, elements, rank)
        named_faces = [(name, halved(faces, rank)) for name, faces in named_faces]
        if split:  # A pyramid's own hexahedra would not fit its neighbours'.
            children = to_cells(*as_elements(points, cells))
            cells = replace(children, parent=cells.parent[children.parent])
    else:
        cells = to_cells(points, elements)
    if len(cells.nodes) > sum(len(block.nodes) for block in elements):
        shapes = ", ".join(f"{len(block.nodes)} {block.shape}" for block in elements)
        kind = CELL_NAMES[elements[0].dim, simplicial]
        notices.append(f"The elements ({shapes}) were split into {len(cells.nodes)} {kind}.")
    turn_mirrored(cells, notices)
    mesh = connect(cells.nodes, cells.vertices, cells.number) if simplicial else connect_aligned(cells)
    if walls := [faces for name, faces in named_faces if name in contents.thin_walls]:
        mesh = _cut_along(mesh, cells.parent_face, walls)
    mesh = close_seams(_name_faces(mesh, cells.parent_face, named_faces, notices), notices)
    refuse_hanging_nodes(mesh, cells.number)

    if UNNAMED in mesh.boundary_names:
        count = np.count_nonzero(mesh.boundary == mesh.boundary_names.index(UNNAMED))
        notices.append(f"{count} boundary faces belong to no group. They form the boundary {UNNAMED!r}.")
    cell, face = np.nonzero(mesh.neighbour >= 0)
    if (count := pieces(mesh.cells, cell, mesh.neighbour[cell, face]).max() + 1) > 1:
        notices.append(f"The mesh is in {count} pieces that share no face. No fluid passes between them.")
    return mesh, cells.parent_face


def _volume_elements(contents: Contents, notices: list[str]) -> list[Elements]:
    """The elements of the highest dimension, each once, in the order of their numbers within each type."""
    present = [block for block in contents.elements if len(block.nodes)]
    dim = max((block.dim for block in present), default=0)
    if dim < 2:
        raise InputError(
            "it has no area or volume cells. Mesh the domain itself and, in Gmsh, put it in a Physical "
            "Surface (2D) or Physical Volume (3D): once there is any group, only groups are saved."
        )
    types: dict[tuple[str, bytes], list[Elements]] = {}
    for block in present:
        if block.dim == dim:
            types.setdefault((block.shape, block.reference.tobytes()), []).append(block)
    elements = []
    for _, same in sorted(types.items()):
        nodes, numbers = np.concatenate([b.nodes for b in same]), np.concatenate([b.numbers for b in same])
        order = np.argsort(numbers, kind="stable")
        block = replace(same[0], nodes=nodes[order], numbers=numbers[order])
        if len(faulty := block.numbers[((block.nodes < 0) | (block.nodes >= len(contents.points))).any(1)]):
            raise InputError(f"cell {faulty[0]} uses a node that is not defined. Save the whole mesh again.")
        if len(faulty := np.flatnonzero((np.diff(np.sort(block.vertices)) == 0).any(axis=1))):
            raise InputError(
                f"cell {block.numbers[faulty[0]]} at {position(contents.points[block.vertices[faulty[0]]])} "
                "is collapsed: it has one node twice. Save such cells as triangles, prisms or tetrahedra."
            )
        # MSH 2.2 repeats an element for each group that it is in.
        once = np.sort(np.unique(number_rows(block.vertices), return_index=True)[1])
        if len(once) < len(nodes):
            notices.append(f"{len(nodes) - len(once)} repeated elements were left out.")
        elements.append(replace(block, nodes=block.nodes[once], numbers=block.numbers[once]))
    return elements


def _coordinates(points: np.ndarray, elements: list[Elements], notices: list[str]) -> np.ndarray:
    in_use = np.zeros(len(points), dtype=bool)
    for block in elements:
        in_use[block.nodes] = True
    used = points[in_use]
    if not (abs(used) < 1e50).all():  # the squares of areas must be finite too
        raise InputError("a node has a coordinate that is not a finite number. Mesh again.")
    if elements[0].dim == 3:
        return points
    extent = np.ptp(used, axis=0)
    if extent[2] > 1e-6 * extent.max():
        raise InputError(
            "it has no volume cells, only surfaces that do not lie in one plane z = constant. For 3D, mesh "
            "the volume and, in Gmsh, put it in a Physical Volume. For 2D, turn the mesh into the x-y plane."
        )
    if abs(used[0, 2]) > 1e-6 * extent.max():
        notices.append(f"The mesh lies in the plane z = {used[0, 2]:g} and is taken as two-dimensional.")
    return points[:, :2]


def _numbered(ours: np.ndarray, theirs: list[np.ndarray]) -> list[np.ndarray]:
    """A number for each face of `ours` and then of each of `theirs`, the same for the same vertices."""
    rows = [ours, *(np.pad(faces, [(0, 0), (0, 4 - faces.shape[1])], constant_values=-1) for faces in theirs)]
    return np.split(number_rows(np.concatenate(rows)), np.cumsum([len(some) for some in rows[:-1]]))


def _cut_along(mesh: CoarseMesh, spans: np.ndarray, walls: list[np.ndarray]) -> CoarseMesh:
    """Parts the cells on the two sides of walls without thickness."""
    cut = np.isin(spans.max(axis=-1), np.concatenate([faces.ravel() for faces in walls]))
    ours, *theirs = _numbered(spans[cut], walls)
    cut[cut] = np.isin(ours, np.concatenate(theirs))
    return replace(
        mesh,
        neighbour=np.where(cut, -1, mesh.neighbour),
        neighbour_face=np.where(cut, -1, mesh.neighbour_face),
        orientation=np.where(cut, 0, mesh.orientation),
    )


def _name_faces(
    mesh: CoarseMesh, spans: np.ndarray, named_faces: list[tuple[str, np.ndarray]], notices: list[str]
) -> CoarseMesh:
    outer = mesh.neighbour < 0
    ours, *theirs = _numbered(spans[outer], [faces for _, faces in named_faces])
    groups: dict[str, list[np.ndarray]] = {}
    for (name, _), faces in zip(named_faces, theirs, strict=True):
        groups.setdefault(name, []).append(faces)
    members = {name: np.isin(ours, np.concatenate(parts)) for name, parts in groups.items()}

    names = tuple(dict.fromkeys([*members, UNNAMED]))
    label = np.full(len(ours), -1)
    # The smaller group wins a shared face: the larger is often one of all the boundary.
    for name in sorted(members, key=lambda name: members[name].sum()):
        member = members[name]
        if not np.isin(np.concatenate(groups[name]), ours).all():
            notices.append(f"The faces of {name!r} that are not on the boundary are passed over.")
        for other in np.unique(label[member & (label >= 0)]):
            notices.append(f"Faces that are in both {name!r} and {names[other]!r} count as {names[other]!r}.")
        label[member & (label < 0)] = names.index(name)
    boundary = np.full(outer.shape, -1)
    boundary[outer] = np.where(label < 0, names.index(UNNAMED), label)
    boundary, names = used_names(boundary, names)
    return replace(mesh, boundary=boundary, boundary_names=names)
