"""Turns blocks.npz into NGSolve's mesh, with the deformation that curves its cells. It is not timed."""

import itertools
import math
import pickle
from pathlib import Path

import netgen.meshing
import ngsolve
import numpy as np

CORNERS = {  # in Netgen's order
    1: [(0, -1)],
    2: [(0, -1, -1, 0), (0, 0, -1, -1)],
    3: [(0, -1, -1, 0) * 2, (0, 0, -1, -1) * 2, (0,) * 4 + (-1,) * 4],
}


def straight(points: np.ndarray, cells: np.ndarray, boundaries: dict[str, np.ndarray]) -> ngsolve.Mesh:
    mesh, vertices = netgen.meshing.Mesh(dim=points.shape[1]), np.unique(cells[:, *CORNERS[cells.ndim - 1]])
    mesh.AddPoints(np.ascontiguousarray(points[vertices]))
    for name, elements in ({"fluid": cells} | boundaries).items():
        dim = elements.ndim - 1
        region = mesh.AddRegion(name, dim=dim)
        for corners in (1 + np.searchsorted(vertices, elements[:, *CORNERS[dim]])).tolist():
            if dim == 1:
                mesh.Add(netgen.meshing.Element1D(corners, index=region))
            elif dim == 2:
                mesh.Add(netgen.meshing.Element2D(region, corners))
            else:
                mesh.Add(netgen.meshing.Element3D(region, corners))
    return ngsolve.Mesh(mesh)


def deformation(mesh: ngsolve.Mesh, nodes: np.ndarray) -> ngsolve.GridFunction:
    """Takes each cell through its nodes [cell, i, j(, k), coordinate]."""
    order = nodes.shape[1] - 1
    places, reference = np.linspace(0, 1, order + 1).tolist(), ngsolve.specialcf.xref(mesh.dim)
    lagrange = [
        [math.prod((reference[axis] - b) / (a - b) for b in places if b != a) for a in places]
        for axis in range(mesh.dim)
    ]
    shapes = ngsolve.CF(tuple(map(math.prod, itertools.product(*lagrange))))
    by_cell = ngsolve.GridFunction(ngsolve.L2(mesh, order=0) ** shapes.dim)
    field = ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=order))
    for axis, (component, present) in enumerate(zip(field.components, [ngsolve.x, ngsolve.y, ngsolve.z])):
        by_cell.vec.FV().NumPy()[:] = nodes[..., axis].reshape(len(nodes), -1).T.ravel()
        component.Set((by_cell * shapes - present).Compile())
    return field


if __name__ == "__main__":
    ngsolve.SetHeapSize(500_000_000)
    boundaries = dict(np.load("blocks.npz"))
    points, cells = boundaries.pop("points"), boundaries.pop("cells")
    mesh = straight(points, cells, boundaries)
    curved = deformation(mesh, points[cells]) if cells.shape[1] > 2 else None
    Path("mesh.pickle").write_bytes(pickle.dumps((mesh, curved)))
