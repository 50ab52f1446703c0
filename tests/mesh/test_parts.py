"""A rank that holds only its part of a mesh sees what it would see of the whole."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import ranks
from periodic.sectors import Sector
from simplex_meshes import bent_at_one_end, scattered

from rheodg.runtime.mesh import partition
from rheodg.runtime.mesh.assembly.files import read_mesh
from rheodg.runtime.mesh.boxes import Box, box_mesh
from rheodg.runtime.mesh.dealing import Dealer
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.report import mesh_digest

RANKS = 3


def sector(shape, across, folder):
    return read_mesh(Sector(shape, 90, 0, across).write(folder / "sector.msh"), [("a", "b")]).mesh


MESHES = {
    "partly curved tetrahedra": lambda _: scattered(3, 3, 2, bent_at_one_end, length=3),
    "periodic boxes": lambda _: box_mesh([Box((0, 0), (2, 1), (9, 7))], [("xmin", "xmax")]),
    "a sector of hexahedra": lambda folder: sector("hex", 4, folder),
    "a sector of triangles": lambda folder: sector("triangle", 6, folder),
}


def seen(local):
    survey, mesh = local.survey, local.refined
    found = {name: getattr(local, name) for name in ("cells", "ghosts", "neighbour_rank", "nodes", "kinds")}
    found |= {"links": vars(local.links), "beyond": vars(mesh.links(local.ghosts)), "count": mesh.cells}
    found |= {"keys": survey.node_keys(mesh, local.cells, 3), "rotations": local.rotations.matrices}
    found |= {"digest": mesh_digest(mesh.coarse), "points": survey.sample_points, "shifts": survey.shifts}
    if survey.rotations:
        found["frames"] = survey.node_frames(mesh, local.cells, 2).matrices
    return found


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("name", MESHES)
def test_a_part_serves_as_the_whole(name, refine, tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "PIECES_PER_RANK", 1)
    monkeypatch.setattr(partition, "PIECES_OF_BOXES", 1)
    whole = MESHES[name](tmp_path)
    dealer = Dealer(whole, None, RANKS)
    for rank in range(RANKS):
        part, comm = pickle.loads(pickle.dumps(dealer.part(rank))), SimpleNamespace(rank=rank, size=RANKS)
        local, expected = (LocalMesh(mesh, refine, 2, 8, comm) for mesh in (part, whole))
        np.testing.assert_equal(seen(local), seen(expected))
        needed = local.refined.ancestors(np.append(local.cells, local.ghosts), 0)
        assert np.array_equal(part.numbers, np.unique(needed)) and len(part.nodes) < 0.7 * whole.cells


def test_nothing_of_the_whole_travels_with_a_part():
    whole = box_mesh([Box((0, 0), (1, 1), (201, 201))])
    dealer = Dealer(whole, None, 64)
    sizes = [len(pickle.dumps(each)) for each in (dealer.part(5), Dealer(whole, None, 1).part(0))]
    assert sizes[0] < 1.3 / 64 * sizes[1]


def test_a_part_refuses_other_cells_and_other_ranks():
    part = Dealer(whole := scattered(2, 8), None, 2).part(0)
    with pytest.raises(LookupError):
        part.rows(np.arange(whole.cells))
    with pytest.raises(ValueError, match="other ranks"):
        LocalMesh(part, 0, 2, 8, SimpleNamespace(rank=0, size=1))


def test_dealt_sectors_give_the_flow_of_one_rank(tmp_path):
    ranks.succeed(3, "-m", "periodic.in_parts", tmp_path)
