"""Refinement, partitioning, batching and the numbering of nodes on random meshes. Positions decide."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import assert_consistent, rotate_cells

from rheodg.runtime.mesh.boxes import SIDES, Box, box_mesh
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.numbering import CubeNodeKeys, Nodes
from rheodg.runtime.mesh.partition import partition
from rheodg.runtime.mesh.refined import Refined

ALONE = SimpleNamespace(rank=0, size=1)


@dataclass(frozen=True)
class Block:
    """Unit coarse cells, in two boxes if `cut` is not zero."""

    counts: tuple[int, ...]
    is_periodic: tuple[bool, ...]
    cut: int
    level: int
    rotation_seed: int | None

    def periods(self):
        return np.diag(self.counts)[list(self.is_periodic)]

    def mesh(self):
        ends, rest = sorted({0, self.cut, self.counts[0]}), self.counts[1:]
        boxes = [Box((a, *[0] * len(rest)), (b, *rest), (b - a, *rest)) for a, b in zip(ends, ends[1:])]
        coarse = box_mesh(boxes, [SIDES[2 * a : 2 * a + 2] for a in np.flatnonzero(self.is_periodic)])
        if self.rotation_seed is not None:
            coarse = rotate_cells(coarse, np.random.default_rng(self.rotation_seed))
        return Refined(coarse, self.level)


@st.composite
def blocks(draw):
    dim = draw(st.sampled_from([2, 3]))
    counts = draw(st.tuples(*[st.integers(1, {2: 7, 3: 3}[dim])] * dim))
    periodic, cut = draw(st.tuples(*[st.booleans()] * dim)), draw(st.integers(0, counts[0] - 1))
    return Block(counts, periodic, cut, draw(st.integers(0, 5 - dim)), draw(st.none() | st.integers(0, 999)))


def points(mesh, degree):
    """[cell, i, j(, k), coordinate]"""
    return np.moveaxis(mesh.points(np.arange(mesh.cells), np.linspace(0, 1, degree + 1)), 1, -1)


@given(blocks())
def test_refined_cells_meet_face_to_face_and_keep_their_boundaries(block):
    mesh = block.mesh()
    nodes, links, names = points(mesh, 1), mesh.links(np.arange(mesh.cells)), mesh.coarse.boundary_names
    assert_consistent(CoarseMesh(nodes, **vars(links), boundary_names=names), block.periods())
    corners = nodes.reshape(mesh.cells, -1, mesh.coarse.dim)
    for number, name in enumerate(names):
        axis, side = divmod(SIDES.index(name), 2)
        touches = np.isclose(corners[..., axis], side * block.counts[axis]).any(axis=1)
        assert np.array_equal((links.boundary == number).sum(axis=1), touches)


@given(blocks(), st.integers(0, 3))
def test_descendants_tile_their_ancestor(block, level):
    fine = block.mesh()
    coarser = Refined(fine.coarse, min(level, fine.level))
    cells = np.arange(coarser.cells)
    family = coarser.descendants(cells, fine.level)
    assert np.array_equal(np.sort(family, axis=None), np.arange(fine.cells))
    assert (fine.ancestors(family.ravel(), coarser.level).reshape(family.shape) == cells[:, None]).all()
    offsets = fine.centres(family.ravel()).reshape(*family.shape, -1) - coarser.centres(cells)[:, None]
    assert abs(offsets).max() < 0.5 / 2**coarser.level


@given(blocks(), st.integers(1, 7), st.sampled_from([4, 8, 16]))
def test_each_cell_has_one_slot_on_one_rank_and_finds_its_neighbours(block, ranks, width):
    mesh = block.mesh()
    shares = [
        LocalMesh(mesh.coarse, mesh.level, 2, width, SimpleNamespace(rank=rank, size=ranks))
        for rank in range(ranks)
    ]
    held = [share.cells[share.filled] for share in shares]
    assert np.array_equal(np.sort(np.concatenate(held)), np.arange(mesh.cells))
    owner = np.repeat(np.arange(ranks), list(map(len, held)))[np.argsort(np.concatenate(held))]
    for rank, share in enumerate(shares):
        assert share.slots % width == 0 < share.slots
        across, slots = share.links.neighbour[share.is_interior], share.neighbour_slot[share.is_interior]
        assert np.array_equal(share.links.neighbour[share.filled], mesh.links(held[rank]).neighbour)
        assert np.array_equal(np.concatenate([share.cells, share.ghosts])[slots], across)
        assert share.is_filled[slots[slots < share.slots]].all()
        assert np.array_equal(slots >= share.slots, owner[across] != rank)
        assert np.array_equal(share.neighbour_rank[share.is_interior], owner[across])


@settings(max_examples=30)
@given(blocks(), st.integers(2, 7))
def test_ranks_get_even_shares_of_a_mesh_that_is_fine_enough(block, ranks):
    coarse = block.mesh().coarse
    mesh = next(mesh for level in range(9) if (mesh := Refined(coarse, level)).cells >= 1000 * ranks)
    loads = np.bincount(partition(mesh, ranks)[1], minlength=ranks)
    assert loads.max() <= 1.25 * loads.mean()


@given(blocks(), st.integers(1, 4))
def test_nodes_have_one_number_exactly_where_they_coincide(block, degree):
    mesh, spacings = block.mesh(), np.array(block.counts) * degree * 2**block.level
    keys = CubeNodeKeys(mesh.coarse)(mesh, np.arange(mesh.cells), degree)
    nodes, lines = Nodes(keys, ALONE), spacings + ~np.array(block.is_periodic)
    lattice = np.rint(points(mesh, degree) * degree * 2**block.level).astype(int) % lines
    places = np.ravel_multi_index(tuple(np.moveaxis(lattice, -1, 0)), lines)
    assert nodes.count == lines.prod()
    assert np.array_equal(places.ravel()[nodes.first][nodes.index], places)


@given(blocks())
def test_vertices_edges_faces_and_cells_give_eulers_characteristic(block):
    mesh = block.mesh()
    keys = CubeNodeKeys(mesh.coarse)(mesh, np.arange(mesh.cells), 2).reshape(mesh.cells, -1)
    dimensions = (reference.grid([range(3)] * mesh.coarse.dim) == 1).sum(
        axis=1
    )  # of what a node is the middle
    counts = [len(np.unique(keys[:, dimensions == d])) for d in range(mesh.coarse.dim + 1)]
    assert sum(counts[::2]) - sum(counts[1::2]) == (0 if any(block.is_periodic) else 1)
