"""The Laplacian and its multigrid, against the errors that ExaDG stores with its tests."""

import runpy
from pathlib import Path

import pytest

POISSON = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "poisson.py"))


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 2)])
def test_errors_are_the_published_ones_after_few_iterations(dim, degree):
    solved = POISSON["solve"](dim, degree)
    assert solved.error == pytest.approx(POISSON["PUBLISHED"][dim][degree], rel=5e-5)
    assert solved.iterations <= 7
