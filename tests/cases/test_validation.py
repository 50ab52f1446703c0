"""Bundled examples, run as a user runs them, against exact solutions and published values."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from ranks import succeed

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.runtime.output.folder import ResultFolder
from rheodg.runtime.output.history import read_table

ROOT = Path(__file__).parents[2]
VALIDATION = runpy.run_path(str(ROOT / "benchmarks" / "validation.py"))


def errors(name, changes=None):
    case = rheodg.Case.load(bundled_examples()[name], changes)
    figures = VALIDATION["STUDIES"][name](case, rheodg.run(case))
    return {key: abs(found / reference - 1) for key, (found, reference) in figures.items()}


@pytest.mark.parametrize("n", [1, 0.5])
def test_the_developed_flow_of_a_power_law_is_the_closed_form(n):
    found = VALIDATION["developed_pipe_flow"](lambda rate: 0.7 * rate ** (n - 1), radius=2, mean_speed=3)
    assert found == approx((3 * (3 * n + 1) / (n + 1), 0.7 * (3 / 2 * (3 + 1 / n)) ** n))


def test_the_steady_cylinder_gives_the_published_values():
    found = errors("cylinder")
    assert found["drag"] < 5e-4 and found["pressure difference"] < 5e-4 and found["lift"] < 1e-2


def test_a_carreau_fluid_develops_in_a_curved_pipe(tmp_path, monkeypatch):
    monkeypatch.setattr(ResultFolder, "write_report", lambda _: None)  # the picture is slow
    line = {"from": [0, 0, 2], "to": [0.6, 0, 2], "points": 4}
    rheodg.run(rheodg.Case.load(bundled_examples()["pipe"], {"output.lines.radius": line}), tmp_path)
    figures = VALIDATION["compare"](tmp_path)
    for name, (found, exact) in figures.items():
        assert found == approx(exact, rel=5e-3), name

    samples = read_table(tmp_path / "line_radius.csv")
    assert samples["velocity.2"][0] == approx(figures["axis speed"][1], rel=5e-3)
    nu, radius = samples["nu"][1:3], samples["distance"][1:3]
    shear_rate = np.sqrt(((nu - 0.01) / 0.49) ** -4 - 1)  # the law, inverted
    assert nu * shear_rate == approx(figures["pressure gradient"][1] * radius / 2, rel=0.02)
    assert np.isnan(samples["pressure"][3])


def test_a_pipe_of_tetrahedra_has_the_exact_pressure_drop(tmp_path):
    """As Gmsh makes it by default, with slivers at the wall."""
    succeed(1, ROOT / "examples" / "pipe.py", tmp_path / "tetrahedra.msh")
    found = errors("pipe", {"mesh.file": str(tmp_path / "tetrahedra.msh"), "time.end": 0.2})
    assert found["pressure gradient"] < 0.015  # so within 2% of the hexahedra's
