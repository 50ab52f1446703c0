"""The benchmark's energies u.Au against those of deal.II 9.4's matrix-free operators."""

import pytest

from rheodg import startup


@pytest.mark.parametrize(
    ("operator", "geometry", "energy"),
    [("laplace", "cartesian", 4783.00867738), ("viscous", "curved", 23842.2178605)],
)
def test_energies_equal_those_of_deal_ii(operator, geometry, energy, monkeypatch):
    startup.world()
    from rheodg import bench

    monkeypatch.setattr(bench, "REPEATS", 0)
    found = bench.bench(operator, geometry, degree=2, cells=32, precision="double")
    assert found["energy"] == pytest.approx(energy, rel=1e-9)
