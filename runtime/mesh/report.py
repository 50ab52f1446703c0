"""Sizes and quality of a mesh, and a digest that tells it from others."""

import hashlib
import json
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.part import Part
from rheodg.runtime.mesh.patches import Patches, determinant

TINY = np.finfo(float).tiny


def describe(mesh: CoarseMesh, axisymmetric: bool = False) -> dict[str, Any]:
    """Plain numbers and names, ready for JSON. In a plane, volumes are areas and areas are lengths."""
    measure = _measure_of_rings if axisymmetric else _measure
    cells = Patches.of_cells(mesh.nodes)
    is_flat = mesh.is_simplicial and mesh.degree == 1
    areas = {
        name: measure(cells.faces(*np.nonzero(mesh.boundary == i)), 1 if is_flat else 2 * mesh.degree + 4)
        for i, name in enumerate(mesh.boundary_names)
    }
    return {
        "dimension": mesh.dim,
        "cells": mesh.cells,
        "geometry_degree": mesh.degree,
        "size": np.ptp(mesh.nodes.reshape(-1, mesh.dim), axis=0).tolist(),
        "volume": measure(cells, _exact_count(mesh)),
        "boundaries": areas,
        "quality": _quality(cells, mesh.is_simplicial),
    }


def width_of(mesh: CoarseMesh, axisymmetric: bool) -> float:
    """From the volume over the boundary's area: a long pipe's diameter, or in a plane a channel's width."""
    measure, cells = _measure_of_rings if axisymmetric else _measure, Patches.of_cells(mesh.nodes)
    if not (mesh.boundary >= 0).any():
        return np.inf
    area = measure(cells.faces(*np.nonzero(mesh.boundary >= 0)), mesh.degree)
    return (4 if axisymmetric or mesh.dim == 3 else 2) * measure(cells, mesh.degree) / max(area, TINY)


def mesh_digest(mesh: CoarseMesh) -> str:
    """Covers the order, frames, neighbours and names of cells, and their nodes to a millionth of the mesh."""
    if isinstance(mesh, Part):
        return mesh.digest
    # The odd factor and offset keep round coordinates away from the values where rounding flips.
    extent = np.ptp(mesh.nodes.reshape(-1, mesh.dim), axis=0).max()
    step = float(f"{extent * np.pi / 3e6:.2e}")
    digest = hashlib.sha256(json.dumps([mesh.nodes.shape, mesh.boundary_names, step]).encode())
    interior = mesh.neighbour >= 0
    links = [np.where(interior, table, -1) for table in (mesh.neighbour_face, mesh.orientation)]
    for table in (np.floor(mesh.nodes / step + np.sqrt(2)), mesh.neighbour, mesh.boundary, *links):
        digest.update(np.ascontiguousarray(table, dtype="<i8").data)
    return digest.hexdigest()


def _exact_count(mesh: CoarseMesh) -> int:
    dim, degree = mesh.dim, mesh.degree
    return (dim * (degree - 1) + 3) // 2 if mesh.is_simplicial else (dim * degree + 1) // 2


def _measure(patches: Patches, count: int) -> float:
    """The total size of some cells or faces, by the rule that stands for `count` Gauss points an axis."""
    points, weights = patches.cell.rule(count)
    total = 0.0
    for columns in patches.tangents(points):
        if len(columns) == patches.nodes.shape[-1]:
            total += abs(determinant(columns) @ weights.ravel()).sum()
        else:
            total += (np.linalg.norm(reduce(np.cross, columns), axis=-1) @ weights.ravel()).sum()
    return float(total)


def _measure_of_rings(patches: Patches, count: int) -> float:
    """Likewise, of what they sweep around the x axis."""
    cell, degree = patches.cell, patches.degree
    points, weights = cell.rule(count + degree)
    columns = [np.concatenate(runs) for runs in zip(*patches.tangents(points))]
    elements = abs(determinant(columns)) if len(columns) == 2 else _length(columns[0])
    radii = patches.points[..., 1] @ cell.basis_at(degree, cell.scattered(points), "equispaced")[:, 0].T
    return float((2 * np.pi * radii.clip(min=0) * elements @ weights.ravel()).sum())


def _quality(cells: Patches, is_simplicial: bool) -> dict[str, float]:
    samples = cells.cell.lattice(2 * cells.degree - (2 if is_simplicial else 1))
    rate = _rate_simplices if is_simplicial else _rate_cubes
    scaled_jacobian, aspect_ratio = 1.0, 1.0
    for scaled, aspect in map(rate, cells.tangents(samples)):
        scaled_jacobian = min(scaled_jacobian, float(scaled.min()))
        aspect_ratio = max(aspect_ratio, float(aspect.max()))
    return {"min_scaled_jacobian": scaled_jacobian, "max_aspect_ratio": aspect_ratio}


def _rate_cubes(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The scaled Jacobians [cell, point] and aspect ratios [cell]."""
    lengths = np.array([_length(column) for column in columns])
    mean = lengths.mean(axis=2)
    return determinant(columns) / np.maximum(lengths.prod(axis=0), TINY), mean.max(axis=0) / mean.min(axis=0)


def _rate_simplices(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The same, of the straight simplex that each Jacobian spans. Both are 1 if it is regular."""
    dim, vertices = len(columns), [np.zeros_like(columns[0]), *columns]
    lengths = {(a, b): _length(vertices[a] - vertices[b]) for a, b in combinations(range(dim + 1), 2)}
    corners = [np.prod([lengths[edge] for edge in lengths if v in edge], axis=0) for v in range(dim + 1)]
    det = determinant(columns)
    det *= np.sign(det.sum(axis=1, keepdims=True))
    scaled = det / np.maximum(np.max(corners, axis=0), TINY) * np.sqrt(2**dim / (dim + 1))

    faces = [
        _length(reduce(np.cross, [v - first for v in rest])) for first, *rest in combinations(vertices, dim)
    ]
    least_height = det.mean(axis=1) / np.max(faces, axis=0).mean(axis=1)
    longest_edge = np.mean(list(lengths.values()), axis=2).max(axis=0)
    return scaled, longest_edge / least_height * np.sqrt((dim + 1) / (2 * dim))


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...x,...x", vectors, vectors))
