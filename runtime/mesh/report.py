"""Sizes and quality of a mesh, and a digest that tells it from others."""

import hashlib
import json
from functools import reduce
from typing import Any

import numpy as np

from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.connectivity import face_nodes
from rheodg.runtime.mesh.lagrange import blocks, determinant, gauss, tangents


def describe(mesh: CoarseMesh) -> dict[str, Any]:
    """Plain numbers and names, ready for JSON. In 2D, volumes are areas and areas are lengths."""
    exact = (mesh.dim * mesh.degree + 1) // 2  # Gauss points for det J
    areas = {
        name: _measure(face_nodes(mesh.nodes, *np.nonzero(mesh.boundary == i)), 2 * mesh.degree + 4)
        for i, name in enumerate(mesh.boundary_names)
    }
    return {
        "dimension": mesh.dim,
        "cells": mesh.cells,
        "geometry_degree": mesh.degree,
        "volume": _measure(mesh.nodes, exact),
        "boundaries": areas,
        "quality": _quality(mesh),
    }


def mesh_digest(mesh: CoarseMesh) -> str:
    """Covers the order, frames, neighbours and names of cells, and their nodes to a millionth of the mesh."""
    # The odd factor and offset keep round coordinates away from the values where rounding flips.
    extent = np.ptp(mesh.nodes.reshape(-1, mesh.dim), axis=0).max()
    step = float(f"{extent * np.pi / 3e6:.2e}")
    digest = hashlib.sha256(json.dumps([mesh.nodes.shape, mesh.boundary_names, step]).encode())
    interior = mesh.neighbour >= 0
    links = [np.where(interior, table, -1) for table in (mesh.neighbour_face, mesh.orientation)]
    for table in (np.floor(mesh.nodes / step + np.sqrt(2)), mesh.neighbour, mesh.boundary, *links):
        digest.update(np.ascontiguousarray(table, dtype="<i8").data)
    return digest.hexdigest()


def _measure(nodes: np.ndarray, count: int) -> float:
    """The total size of some cells or faces, with `count` Gauss points along each axis."""
    points, weights = gauss(count)
    total = 0.0
    for block in blocks(nodes, count):
        columns = tangents(block, points)
        if len(columns) == nodes.shape[-1]:
            density = determinant(columns)
        else:
            density = np.linalg.norm(reduce(np.cross, columns), axis=-1)
        total += reduce(np.matmul, [weights] * len(columns), density).sum()
    return float(total)


def _quality(mesh: CoarseMesh) -> dict[str, float]:
    samples = np.linspace(0, 1, 2 * mesh.degree)
    scaled_jacobian, aspect_ratio = 1.0, 1.0
    for block in blocks(mesh.nodes, len(samples)):
        columns = tangents(block, samples)
        lengths = np.array([np.sqrt(np.einsum("...x,...x", column, column)) for column in columns])
        scaled = determinant(columns) / np.maximum(lengths.prod(axis=0), np.finfo(float).tiny)
        mean = lengths.reshape(mesh.dim, len(block), -1).mean(axis=2)
        scaled_jacobian = min(scaled_jacobian, float(scaled.min()))
        aspect_ratio = max(aspect_ratio, float((mean.max(axis=0) / mean.min(axis=0)).max()))
    return {"min_scaled_jacobian": scaled_jacobian, "max_aspect_ratio": aspect_ratio}
