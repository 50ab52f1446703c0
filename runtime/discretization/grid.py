"""A rank's mesh as kernels see it, in one precision, and operators on it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from rheodg.codegen.kernels.recipe import FormRecipe, ProgramRecipe, Recipe, Routine
from rheodg.codegen.language.terminals import Space
from rheodg.codegen.lowering.convention import Precision, inbox_name
from rheodg.codegen.lowering.reduction import POSITIONS
from rheodg.runtime.discretization import metrics
from rheodg.runtime.discretization.backend import DTYPES, Array, Backend, Kernel, Launch, aligned_zeros
from rheodg.runtime.discretization.scratch import Scratch
from rheodg.runtime.discretization.topologies import TOPOLOGIES
from rheodg.runtime.discretization.topology import Inbox, to_batches
from rheodg.runtime.mesh.frames import NodeFrames
from rheodg.runtime.mesh.geometry import Geometry
from rheodg.runtime.mesh.numbering import NodeKeys, node_keys
from rheodg.runtime.mesh.rotations import Rotations

Data = Mapping[str, Any]  # arrays and parameters, by the names that forms give them


class Grid:
    def __init__(self, geometry: Geometry, backend: Backend, precision: Precision = "double") -> None:
        self.geometry, self.backend, self.precision = geometry, backend, precision
        self.mesh, self.comm, self.dim = geometry.mesh, geometry.mesh.comm, geometry.dim
        self.is_axisymmetric, self.components = bool(geometry.revolution), geometry.components
        self.dtype, self.lanes = DTYPES[precision], backend.lanes(precision)
        self.batches = self.mesh.slots // self.lanes
        self.cell, self.scratch = geometry.cell, Scratch()
        self.kind = next(iter(self.mesh.kinds))  # the most general
        self.topology = TOPOLOGIES[type(self.cell)](self.mesh, self.lanes)
        self.tables = {name: backend.put(table, np.int32) for name, table in self.topology.tables.items()}
        self.lists = {kind: self._lists(slots) for kind, slots in self.mesh.kinds.items()}
        self.operators: list[Operator] = []
        self._factors: dict[tuple[str, int], Array] = {}
        self._inboxes: dict[tuple[tuple[int, ...], int], Inbox] = {}
        self._handovers: dict[tuple[int, ...], Array] = {}

    @cached_property
    def single(self) -> "Grid":
        return Grid(self.geometry, self.backend, "float")

    @cached_property
    def node_keys(self) -> NodeKeys:
        return node_keys(self.mesh.refined.coarse)

    @cached_property
    def node_frames(self) -> NodeFrames:
        """Only where the mesh `rotates` vectors."""
        assert self.mesh.coarse_rotations
        return NodeFrames(self.node_keys, self.mesh.coarse_rotations)

    def boundary_keys(self, chosen: np.ndarray, degree: int) -> np.ndarray:
        """[face, node] of continuous elements on some of `mesh.boundary_faces`."""
        cells = self.mesh.cells[self.mesh.boundary_faces[0][chosen]]
        return self._on_faces(self.node_keys(self.mesh.refined, cells, degree), chosen, degree)

    def boundary_frames(self, chosen: np.ndarray, degree: int) -> Rotations | None:
        """Of the same nodes, if the mesh has a rotated pair."""
        if not self.mesh.rotates(self.components):
            return None
        cells = self.mesh.cells[self.mesh.boundary_faces[0][chosen]]
        frames = self.node_frames(self.mesh.refined, cells, degree)
        return replace(frames, number=self._on_faces(frames.number, chosen, degree))

    def _on_faces(self, values: np.ndarray, chosen: np.ndarray, degree: int) -> np.ndarray:
        by_cell, faces = (
            values.reshape(len(values), prod(values.shape[1:])),
            self.mesh.boundary_faces[1][chosen],
        )
        return np.take_along_axis(by_cell, self.cell.face_nodes(degree)[faces], axis=1)

    def shape(self, space: Space) -> tuple[int, ...]:
        """Of one cell's values."""
        return space.components, *self.cell.shape(space.degree)

    def in_cells(self, points: int, components: int = 1) -> tuple[int, ...]:
        """The shape of what a form with this many `points` stores in a cell."""
        return components, *self.cell.rule(points)[1].shape

    def on_face(self, points: int, components: int = 1) -> tuple[int, ...]:
        return components, *self.cell.face.rule(points)[1].shape

    def size(self, space: Space) -> int:
        return self.mesh.slots * prod(self.shape(space))

    def vector(self, space: Space) -> np.ndarray:
        """A flat vector of zeros in the host's memory."""
        return aligned_zeros(self.size(space), self.dtype)

    def zeros(self, *shape: int) -> Array:
        """An array in the back end's memory, with this shape for each slot."""
        return self.backend.zeros((self.batches, *shape, self.lanes), self.dtype)

    def to_batches(self, values: np.ndarray) -> np.ndarray:
        """Values [slot, ...] as a flat vector, with zeros in the empty slots."""
        vector = aligned_zeros((self.batches, *values.shape[1:], self.lanes), self.dtype)
        filled = self.mesh.is_filled.reshape(-1, *(1,) * (values.ndim - 1))
        np.copyto(vector, to_batches(values, self.lanes), where=to_batches(filled, self.lanes))
        return vector.ravel()

    def uniform(self, space: Space, value: float = 1.0) -> np.ndarray:
        return self.to_batches(np.full((self.mesh.slots, *self.shape(space)), value))

    def positions(self, space: Space) -> np.ndarray:
        """[slot, coordinate, point...]: where `project` wants a function's values."""
        return self.geometry.positions(slice(self.mesh.slots), self.cell.rule(space.degree + 1)[0])

    def project(self, values: np.ndarray, space: Space) -> np.ndarray:
        return self.to_batches(self.cell.project(values, space.degree))

    def to_slots(self, array: Array, shape: tuple[int, ...]) -> np.ndarray:
        batches = self.backend.read(array).reshape(self.batches, *shape, self.lanes)
        return np.array(np.moveaxis(batches, -1, 1), order="C").reshape(-1, *shape)

    def to_boundary_rows(self, values: np.ndarray) -> np.ndarray:
        """Values [boundary face, ...], in the order of `mesh.boundary_faces`, as kernels read them."""
        rows = np.zeros((self.topology.boundary_rows, *values.shape[1:], self.lanes), self.dtype)
        row, lane = self.boundary_places
        rows[row, ..., lane] = values
        return rows

    @cached_property
    def boundary_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the lane of each boundary face."""
        slots, faces = self.mesh.boundary_faces
        return self.topology.tables["boundary_row"][slots // self.lanes, faces], slots % self.lanes

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        own = float(left @ right)
        return own if self.comm.size == 1 else float(self.total(np.array(own)))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the ranks."""
        if self.comm.size == 1:
            return values
        result = np.empty(values.shape)
        self.comm.Allreduce(np.ascontiguousarray(values, float), result)
        return result

    def mean(self, values: np.ndarray) -> float:
        """Of an array of batches, over all ranks' cells, which count alike."""
        by_slot = values.reshape(self.batches, values.size // max(self.mesh.slots, 1), self.lanes)
        own = by_slot.sum(axis=1).ravel()[self.mesh.filled].sum() / max(by_slot.shape[1], 1)
        return float(self.total(np.array(own))) / self.mesh.refined.cells

    def norm(self, vector: np.ndarray) -> float:
        return self.dot(vector, vector) ** 0.5

    def largest(self, values: np.ndarray) -> float:
        """Over all ranks. NaN if any entry is."""
        own, everyones = np.array(values.max(initial=0), float), np.empty(self.comm.size)
        self.comm.Allgather(own, everyones)
        return float(everyones.max())

    def program(self, routine: Routine, *arguments: Any) -> Kernel:
        return self.backend.kernel(ProgramRecipe(routine, arguments), self.precision, self.cell.geometry)

    def operator(self, recipe: Recipe, data: Data | None = None, batches: str = "all") -> "Operator":
        if self.is_axisymmetric and isinstance(recipe, FormRecipe):
            recipe = replace(recipe, revolution=self.geometry.revolution)
        self.operators.append(Operator(self, recipe, {} if data is None else data, batches))
        return self.operators[-1]

    def forget_operators(self) -> None:
        """Lets go of those that nothing else holds."""
        self.operators.clear()
        if "single" in vars(self):
            self.single.operators.clear()

    def factors(self, names: Iterable[str], points: int) -> dict[str, Array]:
        """Geometric factors, computed at their first use."""
        names, stored = set(names), self._factors
        for name in names:
            if (name, 0) not in stored and (values := metrics.constant(self.geometry, name)) is not None:
                stored[name, 0] = self.backend.put(to_batches(values, self.lanes), self.dtype)
        missing = {name for name in names if (name, 0) not in stored and (name, points) not in stored}
        # Straight simplices, which come last, need only the position and the radius at their points.
        for group, stop in (
            (missing & {*POSITIONS}, None),
            (missing - {*POSITIONS}, self.mesh.kinds[self.kind].stop),
        ):
            self._compute_factors(group, points, max(self.lanes, self.mesh.slots if stop is None else stop))
        return {name: stored[name, 0 if (name, 0) in stored else points] for name in names}

    def _compute_factors(self, names: set[str], points: int, count: int) -> None:
        for slots in self.geometry.runs(count) if names else ():
            found = metrics.at_points(self.geometry, names, slots, points)
            for name in names:
                if slots.start == 0:
                    shape = count // self.lanes, *found[name].shape[1:], self.lanes
                    self._factors[name, points] = self.backend.zeros(shape, self.dtype)
                by_face = name in metrics.BY_FACE and "face_row" in self.tables
                self._write_rows(self._factors[name, points], found[name], slots, by_face)

    def _lists(self, slots: slice) -> dict[str, Array]:
        first, stop = slots.start // self.lanes, slots.stop // self.lanes
        chosen = {name: b[(first <= b) & (b < stop)] for name, b in self.topology.batches.items()}
        return {name: self.backend.put(batches, np.int32) for name, batches in chosen.items()}

    def _write_rows(self, array: Array, values: np.ndarray, slots: slice, by_face: bool) -> None:
        values = to_batches(values, self.lanes)
        rows = slots.start // self.lanes + np.arange(len(values))
        if by_face:
            rows = self.topology.tables["face_row"][rows].ravel()
            values = values.reshape(len(rows), -1)
        order = np.argsort(rows)
        for run in np.split(order, 1 + np.flatnonzero(np.diff(rows[order]) > 1)):
            self.backend.write(array, values[run], rows[run[0]] * values[0].size)

    def inbox(self, shape: tuple[int, ...], copy: int) -> Inbox:
        if (shape, copy) not in self._inboxes:
            self._inboxes[shape, copy] = self.topology.inbox(shape, self.backend, self.precision)
        return self._inboxes[shape, copy]

    def handover(self, shape: tuple[int, ...]) -> Array:
        """Holds nothing but its row of zeros between an operator's calls, so operators share it."""
        if shape not in self._handovers:
            rows = self.topology.handover_rows
            self._handovers[shape] = self.backend.zeros((rows, *shape, self.lanes), self.dtype)
        return self._handovers[shape]


class Operator:
    """A form's kernel on a grid. All ranks call it together.

    Arguments come from the call or else from `data`, whose arrays must stay the same objects.
    """

    def __init__(self, grid: Grid, recipe: Recipe, data: Data, batches: str) -> None:
        self.grid, self.data, self._batches = grid, data, batches
        self._kernels = [grid.backend.kernel(recipe, grid.precision, kind) for kind in grid.lists]
        self.kernel = self._kernels[0]  # the others differ in their geometry alone
        self._launches: list[tuple[Launch, dict[str, Array]]] = []
        self._open: list[str] = []

    def __call__(self, **arguments: Any) -> None:
        if not self._launches:
            self._launches = [
                (self._bind(k, arguments), b) for k, b in zip(self._kernels, self.grid.lists.values())
            ]
        for name in self._open:
            if name not in arguments:
                arguments[name] = self.data[name]
        batches, each_time = self._batches, self.grid.backend.each_time
        has_messages = len(self.grid.topology.batches["outer"])
        for field, inbox in self.inboxes.items():
            if has_messages:
                each_time(inbox.post, arguments[field])
            else:
                inbox.post(arguments[field])
        if self.inboxes and has_messages:
            if batches == "all":  # these need no other rank, and hide the messages' delay
                self._run("inner", arguments)
                batches = "outer"
            for inbox in self.inboxes.values():
                each_time(inbox.collect)
        self._run(batches, arguments)

    @cached_property
    def inboxes(self) -> dict[str, Inbox]:
        rows = [a for a in self.kernel.signature.arguments if a.role == "inbox"]
        copies = [[row.shape for row in rows[:i]].count(row.shape) for i, row in enumerate(rows)]
        suffix = inbox_name("")
        return {r.name.removesuffix(suffix): self.grid.inbox(r.shape, c) for r, c in zip(rows, copies)}

    def _run(self, batches: str, arguments: dict[str, Any]) -> None:
        for launch, lists in self._launches:
            arguments["batches"] = lists[batches]
            launch(lists[batches].size, arguments)

    def _bind(self, kernel: Kernel, given: Data) -> Launch:
        grid, signature = self.grid, kernel.signature
        geometry = (a.name for a in signature.arguments if a.role in ("geometry", "face_geometry"))
        bound = grid.factors(geometry, signature.points)
        bound |= {inbox_name(field): inbox.array for field, inbox in self.inboxes.items()}
        for argument in signature.arguments:
            if argument.name in grid.tables:
                bound[argument.name] = grid.tables[argument.name]
            elif argument.role == "handover":
                assert self._batches == "all"
                bound[argument.name] = grid.handover(argument.shape)
            elif argument.role == "stored" and argument.name not in given:
                bound[argument.name] = self.data[argument.name]
        names = {argument.name for argument in signature.arguments} | set(self.inboxes)
        self._open = sorted(names - {*bound, "batches"})
        if signature.boundary_only:
            self._batches = "boundary"
        return kernel.bind(bound)
