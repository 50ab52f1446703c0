"""The batches of one width, and the tables by which kernels find neighbours and the boundary's data."""

from typing import Protocol

import numpy as np

from rheodg.codegen.lowering.convention import Precision
from rheodg.runtime.discretization.backend import Array, Backend
from rheodg.runtime.mesh.local import LocalMesh


def to_batches(values: np.ndarray, lanes: int) -> np.ndarray:
    """[slot, ...] as [batch, ..., lane]"""
    return np.moveaxis(values.reshape(len(values) // lanes, lanes, *values.shape[1:]), 1, -1)


def numbered(chosen: np.ndarray) -> np.ndarray:
    return np.where(chosen, np.cumsum(chosen).reshape(chosen.shape) - 1, -1)


class Inbox(Protocol):
    """Holds what a kernel cannot read from a field itself."""

    array: Array

    def post(self, field: Array) -> None: ...

    def collect(self) -> None:
        """Waits for the other ranks' parts."""


class Topology:
    """Each kind of cell adds its own tables."""

    handover_rows = 0

    def __init__(self, mesh: LocalMesh, lanes: int) -> None:
        self.mesh, self.lanes = mesh, lanes
        on_boundary = np.asarray(to_batches(mesh.links.boundary >= 0, lanes).any(axis=2))
        self.tables, self.boundary_rows = {"boundary_row": numbered(on_boundary)}, int(on_boundary.sum())
        own, remote = np.arange(len(on_boundary)), to_batches(mesh.is_remote, lanes).any(axis=(1, 2))
        self.batches = {"all": own, "inner": own[~remote], "outer": own[remote]}
        self.batches["boundary"] = own[on_boundary.any(axis=1)]

    def inbox(self, shape: tuple[int, ...], backend: Backend, precision: Precision) -> Inbox:
        raise NotImplementedError
