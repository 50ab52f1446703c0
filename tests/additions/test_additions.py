"""A new law, condition, format, quantity or field takes one row in a table, and no other change."""

import numpy as np
import pytest
import ranks
from additions import additions
from boundaries.cases import SYMMETRY, WALL, box, case, inlet
from pytest import approx

import rheodg
from rheodg.codegen.forms.laws import LAWS
from rheodg.runtime.formats import table
from rheodg.runtime.formats.format import Format
from rheodg.runtime.output import monitors
from rheodg.runtime.output.derived import DERIVED
from rheodg.runtime.output.folder import ResultFolder
from rheodg.runtime.output.history import read_table
from rheodg.runtime.output.vtu import read_last_frame
from rheodg.runtime.schemes import flow

PERIODIC = {"box": box([0, 0], [2, 1], [8, 2]), "periodic": [["xmin", "xmax"]]}
STREAM = {"mesh": PERIODIC, "flow": {"initial_velocity": [1, 0]}}
COUETTE = {"ymax": {"type": "velocity", "velocity": [3, 0]}, "default": WALL}


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr(ResultFolder, "write_report", lambda _: None)


def test_a_law(monkeypatch):
    monkeypatch.setitem(LAWS, "maxwell", additions.maxwell)
    fluid = {"law": "maxwell", "mu": 0, "modulus": 4, "relaxation": 0.5, "density": 8}
    tables = {"mesh": PERIODIC, "fluid": fluid, "time": {"steady": True}, "output": {"forces": ["ymin"]}}
    assert rheodg.run(case(COUETTE, **tables)).summary["forces"]["ymin"][0] == approx(2 * 3 * 2, rel=1e-5)
    with pytest.raises(rheodg.InputError, match="fluid.relaxation: must be above 0"):
        case(COUETTE, {"fluid.relaxation": 0}, **tables)


def check_a_condition():
    boundary = {"xmin": inlet("5*t", profile="plug"), "xmax": {"type": "inertance", "inertance": 7}}
    chosen = case(boundary | {"default": SYMMETRY}, {"fluid.density": 3, "solver.rtol": 1e-10})
    assert rheodg.run(chosen).summary["pressures"]["xmax"] == approx(7 * 5, rel=1e-6)
    assert "inertance = 7" in chosen.to_toml()
    with pytest.raises(rheodg.InputError, match="boundary.xmax.inertance: must be above 0"):
        chosen.changed({"boundary.xmax.inertance": -1})


def test_a_condition():
    """In a process of its own, since the case reader takes the table as it is imported."""
    row = "from rheodg.runtime.boundaries.conditions import CONDITIONS; CONDITIONS.append(Inertance)"
    check = "from additions.test_additions import check_a_condition; check_a_condition()"
    ranks.succeed(1, "-c", f"from additions.additions import Inertance; {row}; {check}")


def test_a_format(monkeypatch, tmp_path):
    monkeypatch.setattr(table, "FORMATS", [*table.FORMATS, Format(additions.read_npz, (".npz",))])
    corners = [[0, 0, 0], [3, 0, 0], [3, 2, 0], [0, 2, 0]]
    np.savez(path := tmp_path / "one.npz", points=corners, quads=[[0, 1, 2, 3]], left=[[3, 0]])
    chosen = case({"left": SYMMETRY, "default": WALL}, mesh={"file": path})
    mesh = chosen.problem().mesh
    assert (mesh.boundary_names, mesh.nodes.max(axis=(0, 1, 2)).tolist()) == (("left", "unnamed"), [3, 2])
    assert chosen.files() == [path]


def test_a_quantity_and_a_field_of_the_frames(monkeypatch, tmp_path):
    monkeypatch.setattr(monitors, "QUANTITIES", [*monitors.QUANTITIES, additions.Momentum])
    monkeypatch.setitem(
        DERIVED, "stress", lambda u, law: DERIVED["viscosity"](u, law) * DERIVED["shear_rate"](u, law)
    )
    result = rheodg.run(case(COUETTE, {"fluid.density": 5}, mesh=PERIODIC, time={"steady": True}), tmp_path)
    assert result.summary["momentum"] == approx([5 * 1.5 * 2, 0], abs=1e-4)
    assert read_table(tmp_path / "history.csv")["momentum.0"][-1] == result.summary["momentum"][0]
    (piece,) = read_last_frame(tmp_path / "fields.pvd")
    assert piece.fields["stress"] == approx(0.1 * 3, rel=1e-4)


def test_a_transported_field_is_probed_written_and_resumed(monkeypatch, tmp_path):
    monkeypatch.setattr(flow, "EQUATIONS", [*flow.EQUATIONS, lambda setting: [additions.Dye(setting)]])
    output = {"probes": {"a": [0.6, 0.3]}, "lines": {"along": {"from": [0, 0.3], "to": [2, 0.3]}}}
    chosen = case({"default": SYMMETRY}, **STREAM, output=output, time={"end": 0.25, "step": 0.25 / 16})
    rheodg.run(chosen.changed({"time.end": 0.125}), tmp_path)
    summary = rheodg.run(chosen, tmp_path, resume=True).summary

    def exact(x):
        return approx(np.sin(np.pi * (x - 0.25)), abs=0.01)

    assert summary["probes"]["a"]["dye"] == exact(0.6) and summary["iterations"]["dye"] > 1
    assert summary["probes"]["a"]["dye"] == approx(rheodg.run(chosen).summary["probes"]["a"]["dye"], abs=1e-9)
    line, (piece,) = read_table(tmp_path / "line_along.csv"), read_last_frame(tmp_path / "fields.pvd")
    assert line["dye"] == exact(line["x"]) and piece.fields["dye"][:, 0] == exact(piece.points[:, 0])
