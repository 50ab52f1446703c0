"""Turns elements of any shape into quadrilaterals or hexahedra with the same curved geometry.

If one element has to be split all are, so that they still meet face to face. Each vertex of an element
gets one child, whose corners are that vertex and the centres of the edges, faces and cell around it.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.formats.elements import FACTORS, VERTICES, Elements, barycentric, digits, number_rows
from rheodg.runtime.mesh.connectivity import on_faces
from rheodg.runtime.mesh.patches import Patches, determinant


@dataclass(frozen=True)
class Cells:
    nodes: np.ndarray  # as in CoarseMesh, but perhaps mirrored
    vertices: np.ndarray  # [cell, corner...] numbers that cells share where they share a corner
    parent: np.ndarray  # [cell] counts the elements from 0; ascending
    number: np.ndarray  # [cell] the file's number for the parent
    parent_face: np.ndarray  # [cell, face, 4] points of the parent's face that holds it, padded with -1


def needs_splitting(elements: list[Elements]) -> bool:
    return any(block.shape not in ("quad", "hex") for block in elements)


def to_cells(points: np.ndarray, elements: list[Elements]) -> Cells:
    dim, degree = elements[0].dim, max(block.degree for block in elements)
    cube, split = Cube(dim), needs_splitting(elements)
    spans = [_corner_spans(block.shape, split) for block in elements]
    nodes, parent_face, children, number = [], [], [], []
    for block, span in zip(elements, spans, strict=True):
        # A multilinear child inside a polynomial element is a tensor polynomial of that same degree.
        corners = np.moveaxis(_centres(block.shape, span), -1, 0)
        reference = np.moveaxis(cube.evaluate(corners, 1, cube.lattice(degree), nodes="equispaced"), 0, -1)
        weights = block.interpolation(reference.reshape(-1, dim))
        nodes.append((weights @ points[block.nodes]).reshape(-1, *reference.shape[1:]))

        holds = on_faces(span, dim).any(axis=tuple(range(2, dim + 1)))  # [child, face, vertex]
        local = np.sort(np.where(holds, np.arange(holds.shape[-1]), -1))
        local = np.pad(local, [(0, 0), (0, 0), (1, 0)], constant_values=-1)[..., -4:]
        padded = np.pad(block.vertices, [(0, 0), (0, 1)], constant_values=-1).astype(np.int32)
        parent_face.append(padded[:, local].reshape(-1, 2 * dim, 4))
        children.append(np.full(len(block.nodes), len(span)))
        number.append(block.numbers)
    parent = np.repeat(np.arange(sum(map(len, children))), np.concatenate(children))
    return Cells(
        nodes=np.concatenate(nodes),
        vertices=_number_corners(elements, spans).reshape(-1, *(2,) * dim),
        parent=parent,
        number=np.concatenate(number)[parent],
        parent_face=np.concatenate(parent_face),
    )


def _corner_spans(shape: str, split: bool) -> np.ndarray:
    """[child, 2, 2(, 2), vertex]: whether the vertex is among those whose centre is the child's corner."""
    vertices = np.array(digits(VERTICES[shape]))
    dim = vertices.shape[1]
    if not split:
        return (np.moveaxis(np.indices((2,) * dim), 0, -1)[None, ..., None, :] == vertices).all(axis=-1)
    places = [weights.argmax(axis=1) for weights in barycentric(shape, vertices)]  # [factor][vertex]
    spans = np.ones((len(vertices), *(2,) * dim, len(vertices)), dtype=bool)
    for child, corner in product(range(len(vertices)), np.ndindex((2,) * dim)):
        steps = iter(corner)
        for size, place in zip(FACTORS[shape], places, strict=True):
            reached = [other for other in range(size + 1) if other == place[child] or next(steps)]
            spans[child][corner] &= np.isin(place, reached)
    (columns,) = Patches(Cube(dim), _centres(shape, spans)).tangents(Cube(dim).centre)
    mirrored = determinant(columns).ravel() < 0
    spans[mirrored] = spans[mirrored, ::-1]
    return spans


def _centres(shape: str, spans: np.ndarray) -> np.ndarray:
    return spans @ np.array(digits(VERTICES[shape])) / spans.sum(axis=-1, keepdims=True)


def _number_corners(elements: list[Elements], spans: list[np.ndarray]) -> np.ndarray:
    """One number for each set of vertices that spans a corner, for all corners of all children in turn."""
    distinct = [np.unique(span.reshape(-1, span.shape[-1]), axis=0, return_inverse=True) for span in spans]
    numbers = [np.empty((len(block.nodes), len(sets)), int) for block, (sets, _) in zip(elements, distinct)]
    taken = 0
    for size in sorted({size for sets, _ in distinct for size in sets.sum(axis=1)}):
        chosen = [sets.sum(axis=1) == size for sets, _ in distinct]
        rows = [
            block.vertices[:, np.nonzero(sets[some])[1]].reshape(-1, size)
            for block, (sets, _), some in zip(elements, distinct, chosen)
        ]
        fresh = taken + (number_rows(np.concatenate(rows)) if size > 1 else np.concatenate(rows).ravel())
        for table, some, part in zip(numbers, chosen, np.split(fresh, np.cumsum([len(r) for r in rows]))):
            table[:, some] = part.reshape(len(table), -1)
        taken = fresh.max() + 1
    return np.concatenate([table[:, which].ravel() for table, (_, which) in zip(numbers, distinct)])
