"""The searches that spare a run scipy's imports give scipy's answers."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rheodg.runtime.mesh import nearby
from rheodg.runtime.mesh.graphs import pieces


@pytest.mark.parametrize("edges", [0, 300, 600, 3000])
def test_the_pieces_of_a_graph(edges):
    ends = np.random.default_rng(edges).integers(1000, size=(2, edges))
    graph = coo_array((np.ones(edges), tuple(ends)), (1000, 1000))
    assert np.array_equal(pieces(1000, *ends), connected_components(graph, directed=False)[1])


@pytest.mark.parametrize("most", [0, 10**6])
@pytest.mark.parametrize(("dim", "count"), [(2, 200), (3, 200), (3, 0)])
def test_the_points_within_each_radius(dim, count, most, monkeypatch):
    monkeypatch.setattr(nearby, "_MOST_CANDIDATES", most)
    random = np.random.default_rng(0)
    points, radii = 1e3 + random.random((count, dim)), 0.3 * random.random(50) * (np.arange(50) > 0)
    centres = np.vstack([points[:10], 1e3 + random.random((50, dim))])[:50]
    expected = np.nonzero(cdist(centres, points) <= radii[:, None])
    assert np.array_equal(nearby.pairs_within(points, centres, radii), expected)
