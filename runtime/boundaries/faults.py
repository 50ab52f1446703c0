"""Finds boundary data that no flow can meet. All ranks call together, and get the same message or None."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rheodg.runtime.boundaries.condition import Condition
from rheodg.runtime.boundaries.quadrature import Quadrature
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.errors import shown_point

Values = dict[str, np.ndarray]  # name: [boundary face, component, point...]
LEAK = 1e-3  # the net flux that passes, as a share of the largest integral of the speed over the boundary


def not_finite(
    grid: Grid,
    conditions: Sequence[Condition],
    rule: Quadrature,
    condition: np.ndarray,
    values: Values,
    time: float,
) -> str | None:
    found = []
    for name, array in values.items():
        if not np.isfinite(array).all():
            face, _, *point = np.argwhere(~np.isfinite(array))[0]
            boundary = conditions[condition[face]]
            (key, origin), place = boundary.origin(name), shown_point(rule.positions[face, :, *point])
            found.append(
                f"boundary.{boundary.name}.{key}: is not finite at {place} and t = {time:.6g}. "
                f"Look in {origin} for a division by zero, or a root or logarithm of a negative number."
            )
    return next(iter(sum(grid.comm.allgather(found[:1]), [])), None)


class Balance:
    """Of a closed domain, which must let out what it lets in."""

    def __init__(
        self, grid: Grid, conditions: Sequence[Condition], rule: Quadrature, condition: np.ndarray
    ) -> None:
        self.grid, self._conditions, self._rule, self._condition = grid, conditions, rule, condition
        self.formulas: list[tuple[np.ndarray, Formulas]] = []  # faces, and their velocity
        self._scale = 0.0

    def note(self, velocity: np.ndarray) -> float:
        """Returns the net flux. What counts as small grows with the data seen."""
        rule = self._rule
        parts = rule.fluxes(velocity).sum(), rule.by_face(np.linalg.norm(velocity, axis=1)).sum()
        net, size = self.grid.comm.allreduce(np.array(parts))
        self._scale = max(self._scale, size)
        return float(net)

    def fault(self, velocity: np.ndarray, time: float) -> str | None:
        net, fluxes = self.note(velocity), self._rule.fluxes(velocity)
        if abs(net) <= LEAK * self._scale:
            return None
        # A finer rule tells the data's net flux from the error of our own quadrature.
        fine, precise = self._fine, np.zeros_like(self._fine.normals)
        for faces, formulas in self.formulas:
            precise[faces] = formulas(fine.positions[faces], time)
            fluxes[faces] = 0
        by_name = self._by_name(fluxes + fine.fluxes(precise))
        true = sum(by_name.values())
        if not abs(true) > LEAK * self._scale + abs(true - net):
            return None
        listed = ", ".join(f"{name} {flux:.4g}" for name, flux in by_name.items())
        return (
            f"boundary: the domain is closed, but at t = {time:.6g} its boundary data has a net outward flux "
            f"of {true:.4g}.\nThe outward flux of each boundary is: {listed}.\n"
            'Make them add up to zero, or open one with type = "outflow".'
        )

    @cached_property
    def _fine(self) -> Quadrature:
        return Quadrature(self.grid.geometry, 3 * self._rule.points + 1)

    def _by_name(self, fluxes: np.ndarray) -> dict[str, float]:
        """Faces under `default` go by the names that the mesh gives them."""
        mesh, conditions = self.grid.mesh, [condition.name for condition in self._conditions]
        names = [*conditions, *mesh.refined.coarse.boundary_names]
        in_mesh = len(conditions) + mesh.links.boundary[mesh.boundary_faces]
        off_axis = self._condition >= 0
        labels = np.where(np.array(conditions)[self._condition] == "default", in_mesh, self._condition)[
            off_axis
        ]
        counts, sums = self.grid.comm.allreduce(
            np.array([np.bincount(labels, weights, len(names)) for weights in (None, fluxes[off_axis])])
        )
        sums[np.abs(sums) < 1e-12 * self._scale] = 0
        by_name: dict[str, float] = {}
        for label in np.flatnonzero(counts):
            by_name[names[label]] = by_name.get(names[label], 0.0) + sums[label]
        return by_name
