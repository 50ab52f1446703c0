"""However a file numbers its nodes and cells, and whichever way it lists a cell, the mesh is the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import load

from rheodg.runtime.mesh.boxes import Box, box_mesh
from rheodg.runtime.mesh.connectivity import on_faces


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(1, 3), min_size=2, max_size=3), st.integers(0, 2**32), st.booleans())
def test_any_numbering_gives_the_same_neighbours(tmp_path_factory, cells, seed, periodic):
    rng, dim = np.random.default_rng(seed), len(cells)
    expected = box_mesh([Box((0,) * dim, tuple(cells), tuple(cells))], [("xmin", "xmax")] * periodic)
    grid = np.indices(np.add(cells, 1))
    numbers = (1 + rng.choice(10**9, grid[0].size, replace=False)).reshape(grid[0].shape)
    vertices = numbers[tuple(np.moveaxis(expected.nodes.astype(int), -1, 0))]

    def listed(corners):
        turned = np.flip(
            corners.transpose(rng.permutation(corners.ndim)), np.flatnonzero(rng.random(corners.ndim) < 0.5)
        )
        return turned.ravel()[[0, 1, 3, 2, 4, 5, 7, 6][: turned.size]]

    labels = iter(1 + rng.choice(10**9, 100, replace=False))
    lines = ["*Node"]
    for at in rng.permutation(grid.reshape(dim, -1).T):
        lines.append(", ".join(map(str, [numbers[tuple(at)], *at])))
    kinds, faces = ["T2D2", "CPS4", "C3D8"], on_faces(vertices, dim)
    for name, kind, members in (
        ("fluid", kinds[dim - 1], vertices),
        ("low", kinds[dim - 2], faces[expected.lattice[:, 0] == 0, 0]),
        ("high", kinds[dim - 2], faces[expected.lattice[:, 0] == cells[0] - 1, 1]),
    ):
        lines.append(f"*Element, type={kind}, elset={name}")
        lines += [", ".join(map(str, [next(labels), *listed(corners)])) for corners in members]
    path = tmp_path_factory.mktemp("numbering") / "a.inp"
    path.write_text("\n".join(lines))

    file, report = load(path, periods=[np.eye(dim)[0] * cells[0]], periodic=[("low", "high")] * periodic)
    mesh = file.mesh
    place = np.ravel_multi_index(
        tuple(mesh.nodes.reshape(mesh.cells, -1, dim).min(axis=1).astype(int).T), cells
    )
    neighbours = np.where(mesh.neighbour < 0, -1, place[mesh.neighbour])
    assert (np.sort(neighbours) == np.sort(expected.neighbour[place])).all()
    assert (mesh.neighbour_face == np.arange(2 * dim) ^ 1)[mesh.neighbour >= 0].all(), "the axes run on"
    assert not mesh.orientation.any()
    assert report["volume"] == pytest.approx(np.prod(cells))
    if not periodic:
        assert (
            on_faces(mesh.nodes, dim)[mesh.boundary == mesh.boundary_names.index("low")][..., 0] == 0
        ).all()
