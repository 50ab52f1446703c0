"""The order of the nodes in VTK's Lagrange cells, for reading them and for writing them."""

from itertools import product

import numpy as np

# Corners, edges, faces and interior in turn. A star runs over the inner points, the first axis fastest.
_CUBES = {
    1: "0 1 *",
    2: "00 10 11 01 *0 1* *1 0* **",
    3: "000 100 110 010 001 101 111 011 *00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 11* 01* "
    "0** 1** *0* *1* **0 **1 ***",
}
# The same for simplices, by their vertices. The inner points of each are a simplex in this order again.
_SIMPLICES = {2: "0 1 2 01 12 20 012", 3: "0 1 2 3 01 12 20 03 13 23 013 231 032 021 0123"}


def lagrange_lattice(dim: int, degree: int, before_vtk_9: bool) -> np.ndarray:
    """[node, axis] from 0 to `degree`. Before file version 2.1, two of a hexahedron's edges were swapped."""
    places = {"0": [0], "1": [degree], "*": list(range(1, degree))}
    parts = _CUBES[dim].replace("11* 01*", "01* 11*") if before_vtk_9 else _CUBES[dim]
    return np.array(
        [point[::-1] for part in parts.split() for point in product(*map(places.__getitem__, part[::-1]))]
    )


def simplex_lattice(dim: int, degree: int) -> np.ndarray:
    """[node, vertex]: `degree` times the barycentric coordinates."""
    if dim < 2 or degree == 0:
        return np.array([(degree - i, i, 0, 0)[: dim + 1] for i in range(degree + 1 if dim else 1)])
    entities = (np.eye(dim + 1, dtype=int)[list(map(int, e))] for e in _SIMPLICES[dim].split())
    return np.concatenate(
        [(1 + simplex_lattice(len(e) - 1, degree - len(e))) @ e for e in entities if len(e) <= degree]
    )
