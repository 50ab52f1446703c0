"""Small unstructured meshes of simplices, in which any face of a cell can meet any face of another."""

from dataclasses import replace

import numpy as np
from mesh_files import write_msh
from scipy.spatial import Delaunay

from rheodg.codegen.cells.simplex.reference import Simplex, barycentric
from rheodg.runtime.mesh.coarse import CoarseMesh


def scattered(dim, across, degree=1, move=None, length=1):
    """A box of length x 1 (x 1). Its sides are named xmin, xmax, ymin and so on."""
    rng, counts = np.random.default_rng(dim), np.array([length * across, across, across][:dim])
    grid = np.indices(counts + 1).reshape(dim, -1).T
    is_free = (grid > 0) & (grid < counts)
    shifts = rng.uniform(-0.3, 0.3, (*counts + 1, dim))
    shifts[-1] = shifts[0]  # so that triangles can be periodic in x
    points = rng.permutation((grid + is_free * shifts.reshape(grid.shape)) / across)
    cells = np.sort(Delaunay(points).simplices)
    cells = cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-12]

    neighbour, theirs, boundary = np.full((3, *cells.shape), -1)
    waiting = {}
    for here in np.ndindex(cells.shape):
        key = tuple(np.delete(cells[here[0]], here[1]))
        if there := waiting.pop(key, None):
            (neighbour[here], theirs[here]), (neighbour[there], theirs[there]) = there, here
        else:
            waiting[key] = here
    for key, here in waiting.items():
        corners = points[list(key)]
        (axis,) = np.flatnonzero(np.ptp(corners, axis=0) == 0)
        boundary[here] = 2 * axis + (corners[0, axis] > 0)
    names = tuple(axis + end for axis in "xyz"[:dim] for end in ("min", "max"))
    nodes = barycentric(Simplex(dim).lattice(degree)) @ points[cells]
    mesh = CoarseMesh(nodes, neighbour, theirs, 0 * neighbour, boundary, names)
    return replace(mesh, nodes=move(nodes)) if move else mesh


def wavy(x):
    return x + 0.03 * np.sin(2 * np.roll(x, 1, -1) + 1) * np.cos(2 * np.roll(x, 2, -1))


def bent_at_one_end(x):
    return x + 0.1 * np.maximum(0.45 - x[..., :1], 0) ** 2 * np.cos(2 * np.roll(x, 1, -1))


def written(folder, dim, across, length=1):
    """The straight mesh as a file of Gmsh's."""
    mesh, path = scattered(dim, across, length=length), folder / f"scattered_{dim}_{across}_{length}.msh"
    points, cells = np.unique(mesh.nodes.reshape(-1, dim), axis=0, return_inverse=True)
    cells = cells.reshape(mesh.cells, -1) + 1
    faces = [
        (dim - 1, mesh.boundary[c, f] + 1, np.delete(cells[c], f)) for c, f in np.argwhere(mesh.boundary >= 0)
    ]
    names = [(dim - 1, tag, name) for tag, name in enumerate(mesh.boundary_names, 1)]
    elements = [*faces, *((2 * dim - 2, 9, cell) for cell in cells)]
    write_msh(path, dict(enumerate(np.pad(points, [(0, 0), (0, 3 - dim)]), 1)), elements, names)
    return path
