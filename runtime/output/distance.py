"""How far apart two solutions of one case are, on the same mesh or on one and its refinement."""

from dataclasses import dataclass

import numpy as np

from rheodg.codegen import tables
from rheodg.runtime.mesh.geometry import along_axes, cofactors
from rheodg.runtime.mesh.refined import Refined
from rheodg.runtime.schemes.flow import Flow


@dataclass(frozen=True)
class Solution:
    """Arrays are [cell, component, point...] of the whole mesh, at the velocity's Gauss points."""

    mesh: Refined
    weights: np.ndarray
    values: np.ndarray  # the velocity's components, then the pressure


def gather(flow: Flow) -> Solution | None:
    """On the first rank. Collective."""
    grid, filled, count = flow.grid, flow.grid.mesh.filled, flow.spaces["velocity"].degree + 1
    points = tables.gauss(count)[0]
    u, p = (
        grid.to_slots(vector, grid.shape(space))[filled]
        for vector, space in zip((flow.velocity, flow.pressure), flow.spaces.values())
    )
    p = along_axes(p, [tables.values(tables.gauss(count - 1)[0], points)] * grid.dim)
    volumes = cofactors(grid.geometry.tangents(filled, [points] * grid.dim))[1][:, None]
    mine = flow.cell_ids, volumes * tables.gauss_weights(count, grid.dim), np.concatenate([u, p], axis=1)
    parts = flow.comm.gather(mine)
    if not parts:
        return None
    cells, weights, values = map(np.concatenate, zip(*parts))
    order = np.argsort(cells)
    return Solution(grid.mesh.refined, weights[order], values[order])


def distances(coarse: Solution, fine: Solution) -> tuple[float, float]:
    """Of the velocity and of the pressure in L2, relative to the fine one unless that is zero."""
    difference = _embedded(coarse, fine.mesh) - fine.values
    apart, size = (
        (fine.weights * field**2).reshape(*field.shape[:2], -1).sum(axis=(0, 2))
        for field in (difference, fine.values)
    )
    return np.sqrt(apart[:-1].sum() / (size[:-1].sum() or 1)), np.sqrt(apart[-1] / (size[-1] or 1))


def _embedded(solution: Solution, mesh: Refined) -> np.ndarray:
    cells, parts = np.arange(mesh.cells), 2 ** (mesh.level - solution.mesh.level)
    points = tables.gauss(solution.values.shape[-1])[0]
    by_part = np.array([tables.values(points, (part + points) / parts) for part in range(parts)])
    values = solution.values[mesh.ancestors(cells, solution.mesh.level)]
    for part in (mesh.locate(cells)[1] % parts).T:  # each takes the first axis, and puts it last
        values = np.einsum("cqi,cki...->ck...q", by_part[part], values)
    return values
