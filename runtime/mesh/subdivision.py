"""Freudenthal's subdivision of a simplex into 2^dim. Cells that agree on their faces have children that do.

However often it is repeated, a tetrahedron's descendants have at most three shapes.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex

Child = list[tuple[int, int]]  # each vertex is the mean of two of the parent's


@dataclass(frozen=True)
class Subdivision:
    corners: np.ndarray  # [child, vertex, parent's vertex] barycentric coordinates
    outer_face: np.ndarray  # [child, face] the parent's face that holds it, or -1
    part: np.ndarray  # [child, face] which child of that face it is
    sibling: np.ndarray  # [child, face] the child and its face across an inner face
    holder: np.ndarray  # [parent's face, part] the child and its face


def _children(dim: int) -> list[Child]:
    """Each is a walk from (0, m) to (m, dim) that raises one of the two numbers at a time."""
    children = []
    for middle in range(dim + 1):
        for first_rises in combinations(range(dim), middle):
            risen = [sum(step < vertex for step in first_rises) for vertex in range(dim + 1)]
            children.append([(count, middle + vertex - count) for vertex, count in enumerate(risen)])
    return children


@cache
def subdivision(dim: int) -> Subdivision:
    children, parts, frames = _children(dim), _children(dim - 1), Simplex(dim).frames
    faces = {
        (c, f): [child[v] for v in frames[f, :-1]] for c, child in enumerate(children) for f in frames[:, -1]
    }
    outer_face, part = np.full((2, len(children), dim + 1), -1)
    sibling, holder = np.zeros((*part.shape, 2), int), np.zeros((dim + 1, len(parts), 2), int)
    for here, vertices in faces.items():
        if untouched := set(range(dim + 1)).difference(*vertices):
            outer_face[here] = face = untouched.pop()
            part[here] = parts.index([(i - (i > face), j - (j > face)) for i, j in vertices])
            holder[face, part[here]] = here
        else:
            sibling[here] = next(there for there in faces if there != here and faces[there] == vertices)
    return Subdivision(np.eye(dim + 1)[np.array(children)].mean(axis=2), outer_face, part, sibling, holder)
