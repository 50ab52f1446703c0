"""How each simplex finds its neighbours, and the inboxes that hold those of other ranks."""

from math import prod

import numpy as np

from rheodg.codegen.kernels.recipe import ProgramRecipe, Routine
from rheodg.codegen.lowering.convention import Precision, distant_per_face
from rheodg.runtime.discretization.backend import DTYPES, Array, Backend, aligned_zeros
from rheodg.runtime.discretization.topology import Topology, to_batches
from rheodg.runtime.mesh.local import LocalMesh

RECENT, AHEAD = 24, 5  # batches whose neighbours are still in the cache, and that are on their way there


class SimplexTopology(Topology):
    def __init__(self, mesh: LocalMesh, lanes: int) -> None:
        super().__init__(mesh, lanes)
        # By rank: the slots that it needs, and the rows that its cells fill. Both go by cell number.
        self.sent: dict[int, np.ndarray] = {}
        self.received: dict[int, range] = {}
        slot = np.where(mesh.is_interior, mesh.neighbour_slot, np.arange(mesh.slots)[:, None])
        row, lane = np.divmod(slot, lanes)
        self.inbox_rows = 0
        for rank in np.unique(mesh.neighbour_rank[mesh.is_remote]).tolist():
            touches = mesh.neighbour_rank == rank
            slots = np.flatnonzero(touches.any(axis=1))
            self.sent[rank] = slots[np.argsort(mesh.cells[slots])]
            rows, lane[touches] = np.divmod(np.unique(slot[touches], return_inverse=True)[1], lanes)
            row[touches] = -1 - self.inbox_rows - rows
            self.received[rank] = range(self.inbox_rows, self.inbox_rows + rows.max() + 1)
            self.inbox_rows = self.received[rank].stop
        across = {"row": row, "lane": lane, "face": np.maximum(mesh.links.neighbour_face, 0)}
        self.tables |= {f"neighbour_{name}": to_batches(table, lanes) for name, table in across.items()}
        self.tables["distant_rows"] = _distant(self.tables["neighbour_row"], distant_per_face(lanes))

    def inbox(self, shape: tuple[int, ...], backend: Backend, precision: Precision) -> "Ghosts":
        return Ghosts(self, shape, backend, precision)


def _distant(neighbours: np.ndarray, per_face: int) -> np.ndarray:
    """[batch, face, some] the rows that are worth fetching ahead. The batch's own fills the gaps."""
    batches, faces = neighbours.shape[:2]
    own = np.arange(batches)
    row, batch = np.divmod(np.unique(neighbours.astype(np.int64) * batches + own[:, None, None]), batches)
    was_read = np.append(False, (np.diff(row) == 0) & (np.diff(batch) <= RECENT))
    is_near = (row >= batch - RECENT) & (row <= batch + AHEAD)
    wanted = np.flatnonzero((row >= 0) & ~was_read & ~is_near)
    wanted = wanted[np.argsort(batch[wanted], kind="stable")]
    row, batch = row[wanted], batch[wanted]
    place, face = np.divmod(np.arange(len(batch)) - np.searchsorted(batch, batch), faces)
    fits = place < per_face
    table = np.repeat(own.astype(np.int32), faces * per_face).reshape(batches, faces, per_face)
    table[batch[fits], face[fits], place[fits]] = row[fits]
    return table


class Ghosts:
    """Copies of other ranks' cells, in batches like a field's."""

    def __init__(
        self, topology: SimplexTopology, shape: tuple[int, ...], backend: Backend, precision: Precision
    ):
        self.backend, self.comm, lanes, dtype = backend, topology.mesh.comm, topology.lanes, DTYPES[precision]
        self._gather = backend.kernel(ProgramRecipe(Routine.GATHER), precision)
        size = prod(shape) * lanes
        self.array = backend.zeros(topology.inbox_rows * size, dtype)
        self._arrivals = aligned_zeros(topology.inbox_rows * size, dtype)
        self._messages = []
        for rank, slots in topology.sent.items():
            batch, lane = np.divmod(np.pad(slots, (0, -len(slots) % lanes)), lanes)
            index = to_batches(np.add.outer(batch * size + lane, np.arange(0, size, lanes)), lanes).ravel()
            rows = topology.received[rank]
            buffers = aligned_zeros(len(index), dtype), self._arrivals[rows.start * size : rows.stop * size]
            self._messages.append((rank, backend.put(index, np.int32), *buffers))
        self._requests: list = []

    def post(self, field: Array) -> None:
        self._requests = []
        for rank, index, outgoing, incoming in self._messages:
            self._gather(len(outgoing), source=field, index=index, result=outgoing)
            self._requests += [self.comm.Irecv(incoming, rank), self.comm.Isend(outgoing, rank)]

    def collect(self) -> None:
        for request in self._requests:
            request.Wait()
        self.backend.write(self.array, self._arrivals)
