"""Batches of a mesh that is not known to be a box."""

from dataclasses import replace

import numpy as np
import pytest

from rheodg.runtime.mesh.batching import arrange
from rheodg.runtime.mesh.boxes import Box, box_mesh
from rheodg.runtime.mesh.refined import Refined


@pytest.mark.parametrize("periodic", [[], [("ymin", "ymax")]])
@pytest.mark.parametrize("cells", [(3, 16, 5), (5, 24)])
def test_in_a_block_the_neighbours_of_a_batch_or_its_half_are_one_other(cells, periodic):
    coarse = replace(box_mesh([Box((0,) * len(cells), cells, cells)], periodic), box=None, lattice=None)
    mesh = Refined(coarse, 0)
    batches = arrange(mesh, mesh, np.arange(mesh.cells), 8)
    assert sorted(batches.ravel()) == list(range(mesh.cells))
    for width in (8, 4):
        batch_of = batches.argsort(None) // width
        for across in coarse.neighbour[batches.reshape(-1, width)].swapaxes(1, 2).reshape(-1, width):
            assert len(set(batch_of[across[across >= 0]])) <= 1
