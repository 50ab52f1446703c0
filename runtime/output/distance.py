"""How far apart two solutions of one case are, on the same mesh or on one and its refinement."""

from dataclasses import dataclass

import numpy as np

from rheodg.runtime.mesh.refined import Refined
from rheodg.runtime.schemes.flow import Flow


@dataclass(frozen=True)
class Solution:
    """Arrays are [cell, component, point...] of the whole mesh, at the velocity's quadrature points."""

    mesh: Refined
    degree: int
    weights: np.ndarray
    values: np.ndarray  # the velocity's components, then the pressure


def gather(flow: Flow) -> Solution | None:
    """On the first rank. Collective."""
    grid, filled, degree = flow.grid, flow.grid.mesh.filled, flow.velocity.space.degree
    points = grid.cell.rule(degree + 1)[0]
    u, p = (
        grid.cell.evaluate(grid.to_slots(f.level(), grid.shape(f.space))[filled], f.space.degree, points)
        for f in (flow.velocity, flow.pressure)
    )
    volumes = grid.geometry.volume_elements(filled, degree + 1)[:, None]
    mine = flow.cell_ids, volumes, np.concatenate([u, p], axis=1)
    parts = flow.comm.gather(mine)
    if not parts:
        return None
    cells, weights, values = map(np.concatenate, zip(*parts))
    order = np.argsort(cells)
    return Solution(grid.mesh.refined, degree, weights[order], values[order])


def distances(coarse: Solution, fine: Solution) -> tuple[float, float]:
    """Of the velocity and of the pressure in L2, relative to the fine one unless that is zero."""
    difference = _embedded(coarse, fine.mesh) - fine.values
    apart, size = (
        (fine.weights * field**2).reshape(*field.shape[:2], -1).sum(axis=(0, 2))
        for field in (difference, fine.values)
    )
    return np.sqrt(apart[:-1].sum() / (size[:-1].sum() or 1)), np.sqrt(apart[-1] / (size[-1] or 1))


def _embedded(solution: Solution, mesh: Refined) -> np.ndarray:
    cell, degree, cells = mesh.coarse.cell, solution.degree, np.arange(mesh.cells)
    points, weights = cell.rule(degree + 1)
    polynomials = cell.project(solution.values, degree).reshape(*solution.values.shape[:2], -1)
    ancestors, corners = mesh.ancestors(cells, solution.mesh.level), cell.scattered(cell.lattice(1))
    linear = cell.basis_at(1, cell.scattered(points), "equispaced")[:, 0]
    places, part = np.unique(mesh.in_ancestor(cells, solution.mesh.level), axis=0, return_inverse=True)
    values = np.empty((len(cells), polynomials.shape[1], weights.size))
    for number, place in enumerate(places):
        table = cell.basis_at(degree, linear @ place @ corners)[:, 0]
        values[part == number] = polynomials[ancestors[part == number]] @ table.T
    return values.reshape(*values.shape[:2], *weights.shape)
