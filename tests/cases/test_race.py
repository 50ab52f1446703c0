"""The race's rules, problems and meshes. Nothing here needs a peer or a kernel."""

import json
import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(BENCHMARKS)
    from race_parts import foam_files, ladders, running, standings
    from race_parts.problems import PROBLEMS

    RACE = runpy.run_path(str(BENCHMARKS / "race.py"))


def runs(*pairs):
    return [standings.Run("", seconds, error) for seconds, error in pairs]


def test_a_lucky_rung_does_not_count():
    ladder = runs((1, 0.002), (2, 0.03), (5, 0.008), (4, 0.001))
    assert standings.cost(ladder, 0.01) == standings.Cost(4, True)


def test_a_level_out_of_reach_gives_a_bound_and_a_failure_gives_none():
    bound = standings.cost(runs((1, 0.04), (16, 0.01)), 0.001)  # second order in four dimensions
    assert (bound.seconds, bound.reached, bound.extrapolated) == (16, False, pytest.approx(1600))
    assert standings.cost(runs((1, 0.04), (2, math.inf)), 0.001) is None


def test_the_tables_take_each_rungs_latest_result_and_its_worst_answer(tmp_path, monkeypatch, capsys):
    def record(entrant, seconds, lift):
        rung = ladders.name(ladders.chosen("shedding", entrant)[0])
        result = {"seconds": seconds, "answers": {"drag": 3.2274, "lift": 0.9866 * lift}}
        return json.dumps({"problem": "shedding", "entrant": entrant, "rung": rung} | result)

    lines = record("rheodg", 9, 1), record("rheodg", 2, 1.005), record("openfoam", 50, 0.98)
    (tmp_path / "results.jsonl").write_text("\n".join(lines))
    monkeypatch.setattr("sys.argv", ["race.py", "--redraw", "--output", str(tmp_path)])
    RACE["main"]()
    printed = capsys.readouterr().out
    assert "| shedding | 1% | 2 | over 50 |  | over 25 |  |" in printed
    assert "| shedding | 0.1% | over 2 | over 50 |  |  |  |" in printed
    assert (tmp_path / "race.png").exists()


def test_a_missing_peer_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["race.py", "--openfoam", str(tmp_path)])
    with pytest.raises(SystemExit):
        RACE["main"]()
    assert "give --openfoam the folder that holds bin/pimpleFoam" in capsys.readouterr().err


def test_waiting_costs_nothing(tmp_path):
    seconds, status = running.timed(["sh", "-c", "sleep 0.3; exit 3"], tmp_path, 10)
    assert status == 3 and seconds < 0.3


NARROWED = 1 - math.sqrt(0.5)


@pytest.mark.parametrize(
    ("name", "sizes", "volume", "inflow"),
    [
        # Pappus's rule; the means of sin^2 and sin^4 are 1/2 and 3/8. At t = 1 the waveform is at its mean.
        (
            "vessel",
            (4, 3, 2, 1, True),
            math.pi / 2 * 2.25e-9 * (30 - 6 * (NARROWED - 3 / 8 * NARROWED**2)),
            5e-7,
        ),
        ("shedding", (8, 2, 3), 2.2 * 0.41 - math.pi * 0.05**2, 0.41),
        ("melt", (2, 5), 16e-9 * (8**2 + 2**2), 2.5e-7),
    ],
)
def test_openfoam_gets_the_domain_in_closed_cells_and_the_flow_rate(tmp_path, name, sizes, volume, inflow):
    mesh = PROBLEMS[name].mesh(sizes, 1)
    mesh = foam_files.extruded(mesh) if name == "shedding" else mesh
    foam_files.write_mesh(mesh, dict.fromkeys(mesh.boundaries, "patch"), tmp_path)

    def read(file, kind=int):
        return np.array(re.sub(r"[()]", " ", (tmp_path / file).read_text().split("}")[1]).split(), kind)

    corners = read("points", float).reshape(-1, 3)[read("faces").reshape(-1, 4)]
    areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) / 2
    owners, neighbours, sums = read("owner"), read("neighbour"), np.zeros((len(mesh.cells), 3))
    np.add.at(sums, owners, areas)
    np.subtract.at(sums, neighbours, areas[: len(neighbours)])
    assert np.abs(sums).max() < 1e-12 * np.abs(areas).max()
    assert (owners[: len(neighbours)] < neighbours).all()
    assert (areas * corners.mean(axis=1))[len(neighbours) :].sum() / 3 == pytest.approx(volume, rel=1e-3)
    assert PROBLEMS[name].flow_rate(np.ones(1)) == pytest.approx(inflow)
