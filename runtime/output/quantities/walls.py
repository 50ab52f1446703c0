"""Wall shear stress, and its averages over time."""

import logging
import math

import numpy as np
from mpi4py import MPI

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.quantities.smoothing import Smoothing
from rheodg.runtime.output.quantities.surfaces import Surfaces, by_point
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.flow import Flow
from rheodg.runtime.schemes.state import State

log = logging.getLogger("rheodg")


class WallShear:
    """Averages are kept at the points that are written, so that the index there is within its bounds."""

    def __init__(self, flow: Flow, plan: OutputPlan) -> None:
        self.flow, boundaries = flow, flow.boundaries
        self._surfaces, self._normals = Surfaces.named(flow, plan.wall_shear), by_point(boundaries.normals)
        self._areas = self._surfaces.integrate(np.ones_like(self._normals[:, :1]))[:, 0]
        self._faces = np.flatnonzero(self._surfaces.members.any(axis=0))
        self._smoothed = Smoothing(boundaries, self._faces) if isinstance(flow.grid.cell, Simplex) else None
        face, degree = flow.grid.cell.face, boundaries.points - 1
        self._nodes, shape = face.lattice(degree), boundaries.weights.shape[1:]
        units = np.eye(math.prod(shape)).reshape(-1, *shape)
        self._to_nodes = face.evaluate(face.project(units, degree), degree, self._nodes).reshape(
            len(units), -1
        )

        self._window = plan.average_from or 0.0, math.inf if plan.average_to is None else plan.average_to
        # [wall face, component, node]: the stress's components, then its magnitude
        self._latest = np.zeros((len(self._faces), flow.grid.components + 1, self._to_nodes.shape[1]))
        self._integral, self._duration, self._time = np.zeros_like(self._latest), 0.0, flow.time

    def measure(self, load: np.ndarray) -> dict[str, dict[str, float]]:
        surfaces, shear = self._surfaces, self._tangential(load)
        self._average(self._at_nodes(shear))
        magnitude = np.linalg.norm(shear, axis=1, keepdims=True)
        means = surfaces.integrate(magnitude)[:, 0] / np.where(self._areas, self._areas, np.nan)
        largest = (surfaces.members * magnitude.max(axis=(1, 2))).max(axis=1, initial=0)
        self.flow.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        rows = zip(surfaces.names, means.tolist(), largest.tolist(), strict=True)
        return {name: {"mean": mean, "max": most} for name, mean, most in rows}

    def snapshot(self) -> Snapshot:
        """Until some time has been averaged over, the averages are of the present moment."""
        points = self.flow.grid.geometry.on_boundary(self._nodes)[0][self._faces]
        mean = self._integral / self._duration if self._duration else self._latest
        net, gross = np.linalg.norm(mean[:, :-1], axis=1, keepdims=True), mean[:, -1:]
        steadiness = np.divide(net, gross, out=np.ones_like(net), where=gross > 0)
        fields = {
            "wall_shear_stress": self._latest[:, :-1],
            "time_averaged_wall_shear_stress": gross,
            "oscillatory_shear_index": np.maximum(1 - steadiness, 0) / 2,
        }
        shaped = {
            name: values.reshape(*values.shape[:2], *points.shape[2:]) for name, values in fields.items()
        }
        face = self.flow.grid.cell.face
        return Snapshot(self.flow.time, points, shaped, Simplex(2) if face == Simplex(2) else None)

    def state(self) -> State:
        is_wall, places = self._by_cell()
        most = self.flow.comm.allreduce(int(is_wall.sum(axis=1).max(initial=0)), MPI.MAX)
        integral, latest = np.zeros((2, len(is_wall), max(most, 1), *self._integral.shape[1:]))
        integral[places], latest[places] = self._integral, self._latest
        scalars = {"duration": np.array(self._duration), "window": np.array(self._window)}
        return State(
            self.flow.cell_ids, {"is_wall": is_wall, "integral": integral, "latest": latest}, scalars
        )

    def restore(self, state: State, load: np.ndarray) -> None:
        flow, (is_wall, places) = self.flow, self._by_cell()
        self._latest, self._time = self._at_nodes(self._tangential(load)), flow.time
        saved, wanted = (np.minimum(window, flow.time) for window in (state.scalars["window"], self._window))
        has_walls = flow.comm.allreduce(np.array_equal(state.fields.get("is_wall", ()), is_wall), MPI.LAND)
        if has_walls and "latest" in state.fields:  # the saved velocity gives it only roughly
            self._latest = state.fields["latest"][places]
        if has_walls and np.array_equal(saved, wanted):
            self._integral = state.fields["integral"][places]
            self._duration = float(state.scalars["duration"])
        elif self._window[0] < flow.time and flow.comm.rank == 0 and not flow.problem.time.steady:
            log.warning(
                "The checkpoint's wall averages are of other walls or times, so they start again at t = %g.",
                flow.time,
            )

    def _tangential(self, load: np.ndarray) -> np.ndarray:
        shear = load - (load * self._normals).sum(axis=1, keepdims=True) * self._normals
        if self._smoothed:
            shear[self._faces] = self._smoothed(shear[self._faces])
        return shear

    def _at_nodes(self, shear: np.ndarray) -> np.ndarray:
        vectors = shear[self._faces] @ self._to_nodes
        return np.concatenate([vectors, np.linalg.norm(vectors, axis=1, keepdims=True)], axis=1)

    def _average(self, newest: np.ndarray) -> None:
        """The trapezoidal rule, on the part of the last step that lies in the window."""
        before, now = self._time, self.flow.time
        start, stop = max(before, self._window[0]), min(now, self._window[1])
        if start < stop and not self.flow.problem.time.steady:
            share = ((start + stop) / 2 - before) / (now - before)
            self._integral += (stop - start) * (share * newest + (1 - share) * self._latest)
            self._duration += stop - start
        self._latest, self._time = newest, now

    def _by_cell(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Which faces [cell, face] are walls; and each wall face's cell, and its place among that cell's."""
        mesh = self.flow.grid.mesh
        slots, faces = (numbers[self._faces] for numbers in mesh.boundary_faces)
        cells = np.searchsorted(mesh.filled, slots)
        is_wall = np.zeros((len(mesh.filled), mesh.cell.faces), np.int8)
        is_wall[cells, faces] = 1
        return is_wall, (cells, is_wall.cumsum(axis=1)[cells, faces] - 1)
