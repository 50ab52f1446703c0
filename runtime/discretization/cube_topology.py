"""How batches of cubes find their neighbours, and the inboxes of those that cannot read them."""

from dataclasses import replace
from itertools import count

import numpy as np

from rheodg.codegen.kernels.recipe import ProgramRecipe, Routine
from rheodg.codegen.lowering.convention import Precision
from rheodg.runtime.discretization.backend import DTYPES, Array, Backend, aligned_zeros
from rheodg.runtime.discretization.sparse import Sparse, rotating
from rheodg.runtime.discretization.topology import Topology, numbered, to_batches
from rheodg.runtime.mesh.coarse import orient
from rheodg.runtime.mesh.connectivity import orientations
from rheodg.runtime.mesh.local import LocalMesh


def _number_faces(is_taken: np.ndarray) -> np.ndarray:
    """Faces that are computed come before those that are taken, so that kernels read them without gaps."""
    by_side = np.arange(is_taken.size).reshape(len(is_taken), -1, 2).swapaxes(1, 2).ravel()
    return np.argsort(by_side[np.argsort(is_taken.flat[by_side], kind="stable")]).reshape(is_taken.shape)


def plan_handovers(
    neighbour: np.ndarray, is_interior: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[batch, face]: the rows in which fluxes are given and taken, for batches that run in this order.

    Of two batches that read each other, the earlier gives. It takes the row freed last, which is cached.
    A row is in use until both faces of its axis are done.
    """
    turn, opposite = np.argsort(order), np.arange(neighbour.shape[1]) ^ 1
    is_mutual = (
        is_interior & (neighbour >= 0) & (neighbour[neighbour, opposite] == np.arange(len(order))[:, None])
    )
    gives = (is_mutual & (turn[neighbour] > turn[:, None])).tolist()
    given, taken = (np.full(neighbour.shape, -1).tolist() for _ in range(2))
    free: list[int] = []
    unused, across, pairs = count(), neighbour.tolist(), opposite.reshape(-1, 2)[:, ::-1].tolist()
    for batch in order.tolist():
        for pair in pairs:
            for face in pair:
                if gives[batch][face]:
                    row = free.pop() if free else next(unused)
                    given[batch][face] = taken[across[batch][face]][face ^ 1] = row
            free += [taken[batch][face] for face in pair if taken[batch][face] >= 0]
    return np.array(given), np.array(taken)


class CubeTopology(Topology):
    def __init__(self, mesh: LocalMesh, lanes: int) -> None:
        super().__init__(mesh, lanes)
        links, faces = mesh.links, np.arange(2 * mesh.dim)
        interior, across = to_batches(mesh.is_interior, lanes), to_batches(mesh.neighbour_slot, lanes)
        turned = mesh.is_remote | (links.neighbour_face != faces ^ 1) | (links.orientation != 0)
        turned |= mesh.rotations.number > 0
        batch = across.max(axis=2) // lanes
        astray = interior & (to_batches(turned, lanes) | (across // lanes != batch[..., None]))
        waits = astray.any(axis=2)
        own = self.batches["all"]
        self.tables |= {
            "neighbour": np.where(waits, -1, np.where(batch < 0, own[:, None], batch)),
            "neighbour_lane": np.where(interior, across % lanes, 0),
            "inbox_row": numbered(waits),
        }
        self.inbox_rows = int(waits.sum())
        order = np.concatenate([self.batches["inner"], self.batches["outer"]])
        has_interior = np.asarray(interior.any(axis=2))
        given, taken = plan_handovers(self.tables["neighbour"], has_interior, order)
        # A face that is all boundary skips the interior's work: it takes a row that stays zero.
        taken[~has_interior] = zero_row = 1 + int(given.max())
        self.tables |= {"given_row": given, "taken_row": taken, "face_row": _number_faces(taken >= 0)}
        self.handover_rows = zero_row + 1

    def inbox(self, shape: tuple[int, ...], backend: Backend, precision: Precision) -> "Traces":
        return Traces(self, shape, backend, precision)


class Traces:
    """Rows of traces: those that batches read, then some for waste, then those bound for other ranks."""

    def __init__(
        self, topology: CubeTopology, shape: tuple[int, ...], backend: Backend, precision: Precision
    ):
        mesh, lanes, links = topology.mesh, topology.lanes, topology.mesh.links
        self.backend, self.comm = backend, mesh.comm
        self._send, self._deliver = (
            backend.kernel(ProgramRecipe(routine, (shape,)), precision)
            for routine in (Routine.SEND_TRACES, Routine.DELIVER_TRACES)
        )
        row_size, waste = int(np.prod(shape)) * lanes, topology.inbox_rows
        row = np.repeat(topology.tables["inbox_row"], lanes, axis=0)
        awaits = np.where(row < 0, -1, row * row_size + np.arange(mesh.slots)[:, None] % lanes)
        # Where each face of each slot posts its first trace.
        local = mesh.is_interior & ~mesh.is_remote
        posts = np.full(local.shape, -1)
        posts[local] = awaits[mesh.neighbour_slot[local], links.neighbour_face[local]]
        sends = to_batches((posts >= 0) | mesh.is_remote, lanes)
        senders = np.argwhere(sends.any(axis=2))
        # A sender's other lanes post to the waste. On a device they run at once, so each has its own place.
        idle = numbered(~sends[tuple(senders.T)]) * (backend.target != "c")
        outbox = waste + 1 + int(idle.max(initial=0)) // lanes

        self._spans: dict[int, slice] = {}
        arrivals, rows = [np.zeros(0, int)], 0
        for rank in np.unique(mesh.neighbour_rank[mesh.is_remote]):
            # Both ranks order their common faces by the receiver's cell and face.
            slot, face = np.nonzero(mesh.neighbour_rank == rank)
            out = np.lexsort((links.neighbour_face[slot, face], links.neighbour[slot, face]))
            extra_row, lane = np.divmod(np.arange(len(slot)), lanes)
            posts[slot[out], face[out]] = (outbox + rows + extra_row) * row_size + lane
            arriving = awaits[slot, face][np.lexsort((face, mesh.cells[slot]))]
            arrivals.append(np.pad(arriving, (0, -len(slot) % lanes), constant_values=waste * row_size))
            self._spans[int(rank)] = slice(rows * row_size, (rows + extra_row[-1] + 1) * row_size)
            rows += extra_row[-1] + 1

        points = lanes * np.arange(np.prod(shape[2:])).reshape(shape[2:])
        turned = np.array([orient(points, code, mesh.dim) for code in orientations(mesh.dim)])
        first = to_batches(posts, lanes)[tuple(senders.T)]
        first = np.where(first < 0, (waste + idle // lanes) * row_size + idle % lanes, first)
        codes = to_batches(links.orientation, lanes)[tuple(senders.T)]
        places = np.moveaxis(first.reshape(*first.shape, *(1,) * points.ndim) + turned[codes], 1, -1)
        self.array = backend.zeros((outbox + rows) * row_size, DTYPES[precision])
        self._senders, self._places = backend.put(senders, np.int32), backend.put(places, np.int32)
        arrival_places = np.add.outer(np.concatenate(arrivals), points)
        self._arrivals = backend.put(to_batches(arrival_places, lanes), np.int32)
        self._received = aligned_zeros(rows * row_size, DTYPES[precision])
        self._outbox_start, self._rows = outbox * row_size, int(rows)
        self._requests: list = []
        self._rotation = None
        if mesh.rotates(shape[1]):
            self._rotation = _Rotation(topology, posts, shape, backend, precision)

    def post(self, field: Array) -> None:
        count = self._senders.shape[0]
        self._send(count, senders=self._senders, field=field, places=self._places, inbox=self.array)
        if self._rotation:
            self._rotation(self.array)
        if self._spans:
            outbox = self.backend.read(self.array, self._outbox_start)
            self._requests = [
                self.comm.Irecv(self._received[span], rank) for rank, span in self._spans.items()
            ]
            self._requests += [self.comm.Isend(outbox[span], rank) for rank, span in self._spans.items()]

    def collect(self) -> None:
        for request in self._requests:
            request.Wait()
        self._deliver(self._rows, received=self._received, places=self._arrivals, inbox=self.array)


class _Rotation:
    """Rotates the vectors that cells have posted across a rotated pair, to this rank or for another."""

    def __init__(
        self,
        topology: CubeTopology,
        posts: np.ndarray,
        shape: tuple[int, ...],
        backend: Backend,
        precision: Precision,
    ) -> None:
        lanes, rotations = topology.lanes, topology.mesh.rotations.transposed
        is_rotated, entries = rotations.number > 0, lanes * np.arange(np.prod(shape)).reshape(shape)
        spare, waste = (0, -int(is_rotated.sum()) % lanes), topology.inbox_rows * entries.size * lanes
        places = to_batches(
            np.add.outer(np.pad(posts[is_rotated], spare, constant_values=waste), entries), lanes
        )
        number = np.pad(rotations.number[is_rotated], spare).reshape(-1, *(1,) * (len(shape) - 1), lanes)
        self._rotate = Sparse(rotating(places, 2, replace(rotations, number=number)), backend, precision)
        self._deliver = backend.kernel(ProgramRecipe(Routine.DELIVER_TRACES, (shape,)), precision)
        self._rows, self._places = len(places), backend.put(places[:, 0, 0], np.int32)
        self._rotated = backend.zeros(places.shape, DTYPES[precision])

    def __call__(self, inbox: Array) -> None:
        self._rotate(inbox, self._rotated)
        self._deliver(self._rows, received=self._rotated, places=self._places, inbox=inbox)
