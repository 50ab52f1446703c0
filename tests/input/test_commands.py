import json
import logging
import math
import subprocess
import sys
from pathlib import Path

import pytest
from input.cases import ARTERIES, CHANNEL, FIXTURES, needs_arteries

from rheodg import Case, Diverged, cli, startup
from rheodg.cli.arguments import bundled_examples
from rheodg.codegen.build.errors import CompilerError

# Two squares of side 2, both clockwise.
MESH = """\
*NODE
1, 0, 0
2, 2, 0
3, 4, 0
4, 0, 2
5, 2, 2
6, 4, 2
*ELEMENT, TYPE=CPS4
1, 1, 4, 5, 2
2, 2, 5, 6, 3
*SURFACE, NAME=inlet, TYPE=ELEMENT
1, S1
"""


@pytest.fixture
def rheodg(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a case and a mesh; gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    Path("channel.toml").write_text(CHANNEL)
    Path("two.inp").write_text(MESH)
    log = logging.getLogger("rheodg")
    level = log.level

    def command(*arguments):
        monkeypatch.setattr(log, "handlers", [])
        monkeypatch.setattr(sys, "argv", ["rheodg", *arguments])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code, *capsys.readouterr()

    yield command
    log.setLevel(level)


def settings(*changes):
    return [part for change in changes for part in ("--set", change)]


def test_check_of_a_case(rheodg):
    status, out, err = rheodg("check", "channel.toml", "--json", *settings("mesh.refine=1"))
    report = json.loads(out)
    assert (status, err, report["dimension"], report["cells"]) == (0, "", 2, 32)
    assert (report["dofs"], report["volume"]) == (32 * (2 * 16 + 9), pytest.approx(1))
    assert report["boundaries"] == pytest.approx({"xmin": 0.5, "xmax": 0.5, "ymin": 2, "ymax": 2})
    assert report["quality"] == pytest.approx({"min_scaled_jacobian": 1, "max_aspect_ratio": 2})
    assert report["memory_mb"] > report["dofs"] * 8e-6


def test_check_in_text(rheodg):
    status, out, _ = rheodg("check", "channel.toml")
    rows = [line.split() for line in out.splitlines()]
    assert status == 0
    assert all(
        row in rows for row in (["cells", "8"], ["xmin", "0.5"], ["periodic", "none"], ["dofs", "328"])
    )


def test_check_measures_the_mesh_that_a_map_has_moved(rheodg):
    half_ring = 'mesh.map=["(1 + y)*sin(pi*x/2)", "(1 + y)*cos(pi*x/2)"]'
    report = json.loads(rheodg("check", "channel.toml", "--json", *settings(half_ring, "mesh.refine=2"))[1])
    assert report["volume"] == pytest.approx(math.pi / 2 * (1.5**2 - 1), rel=1e-5)
    assert report["boundaries"] == pytest.approx(
        {"xmin": 0.5, "xmax": 0.5, "ymin": math.pi, "ymax": 1.5 * math.pi}, rel=1e-5
    )


def test_check_of_a_mesh_passes_with_notices(rheodg):
    status, out, err = rheodg("check", "two.inp", "--json")
    report = json.loads(out)
    assert (status, report["cells"], report["volume"]) == (0, 2, pytest.approx(8))
    assert report["boundaries"] == pytest.approx({"inlet": 2, "unnamed": 10})
    assert report["notices"] == err.splitlines() != []


def test_check_of_a_mesh_counts_the_cells_that_are_solved_on(rheodg):
    report = json.loads(rheodg("check", str(FIXTURES / "first_release" / "tetrahedra.msh"), "--json")[1])
    assert (report["cells"], report["volume"]) == (2, pytest.approx(0.5))


@needs_arteries
def test_check_of_a_folder(rheodg):
    report = json.loads(rheodg("check", str(ARTERIES / "pipe" / "mesh-complete"), "--json")[1])
    assert (report["cells"], report["boundaries"]["lumen_inlet"]) == (11208, pytest.approx(12.3252, abs=1e-4))


def test_check_of_a_case_with_a_mesh_file(rheodg):
    changes = settings("mesh.file=two.inp", "mesh.scale=0.5", 'boundary={default={type="wall"}}')
    report = json.loads(rheodg("check", "channel.toml", "--json", *changes, *settings("mesh.refine=1"))[1])
    assert (report["cells"], report["volume"]) == (8, pytest.approx(2))
    assert (
        "the mesh is 2D" in rheodg("check", "channel.toml", *changes, *settings("flow.body_force=[0,0,1]"))[2]
    )


def test_where_is_checked_at_the_centres_of_the_refined_faces(rheodg):
    narrow = settings("boundary.xmin.where=x < 1e-9 and y < 0.1")
    status, _, err = rheodg("check", "channel.toml", *narrow)
    assert (status, "boundary.xmin.where: holds at the centre of no" in err) == (2, True)
    assert rheodg("check", "channel.toml", *narrow, *settings("mesh.refine=1"))[0] == 0
    Path("channel.toml").write_text(CHANNEL.replace("default]", 'walls]\nwhere = "y < 1e-9 or y > 0.49"'))
    assert rheodg("check", "channel.toml")[0] == 0
    err = rheodg("check", "channel.toml", *narrow, *settings("mesh.refine=1"))[2]
    assert "no condition for the face of 'xmin' at (0, 0.1875)" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("check chanel.toml", "did you mean 'channel.toml'"),
        ("check absent.msh", "no such file"),
        ("check .", "Mesh file .: "),
        ("run .", "is not a file"),
        ("check two.inp --set mesh.refine=1", "taken for a mesh"),
        ('check channel.toml --set mesh.map=["-x","y"]', "mesh.map: folds or mirrors"),
        ("run channel.toml --set mesh.refine=30", "channel.toml: mesh.refine: must be from 0 to 16"),
        ("run channel.toml --set time.end=9^9^9^9", "too large"),
        ("run channel.toml --set degree", "KEY=VALUE"),
        ("run channel.toml --resume --overwrite", "either"),
        ("run channel.toml --ranks 0", "--ranks"),
        ("run channel.toml --rank 2", "--ranks"),
        ("bench laplace --degree 11", "10"),
        ("examples absent", "no example 'absent'"),
    ],
)
def test_bad_input_exits_with_2_and_a_few_lines(line, cause, rheodg):
    status, out, err = rheodg(*line.split())
    assert (status, out) == (2, "")
    assert cause in err
    assert len(err.splitlines()) <= 5
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (Diverged("it blew up"), "Error: it blew up\n"),
        (CompilerError("no cc"), "Error: no cc\n"),
        (OSError(28, "Disk full"), "Error: [Errno 28] Disk full\n"),
        (MemoryError(), "Error: out of memory. Lower mesh.refine or method.degree, or run on more nodes.\n"),
        (KeyError(1), "Error: KeyError: 1\nThis is a fault of rheodg. --debug shows where it happened.\n"),
        (KeyboardInterrupt(), "Interrupted.\n"),
    ],
)
def test_a_failed_run_exits_with_1(error, message, rheodg, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("rheodg.simulation.run", fail)
    monkeypatch.setattr("rheodg.cli.run.stop_on_sigusr1", lambda: None)
    assert rheodg("run", "channel.toml") == (1, "", message)


@pytest.mark.parametrize("line", ["--debug check absent.toml", "check absent.toml --debug"])
def test_debug_shows_the_traceback(line, rheodg):
    status, _, err = rheodg(*line.split())
    assert (status, err.startswith("Traceback")) == (2, True)


def test_an_example_is_listed_run_by_name_and_copied_with_its_files(rheodg, tmp_path, monkeypatch):
    folder = tmp_path / "bundled"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "q.csv").write_text("0,1\n1,2\n")
    inlet = '[boundary.ymin]\ntype = "flow-rate"\nflow_rate = "data/q.csv"\n'
    (folder / "pulse.toml").write_text(CHANNEL + inlet)
    for module in ("arguments", "check", "examples"):
        monkeypatch.setattr(f"rheodg.cli.{module}.bundled_examples", lambda: {"pulse": folder / "pulse.toml"})

    assert rheodg("examples") == (0, "pulse  A channel\n", "")
    assert rheodg("check", "pulse")[0] == rheodg("examples", "pulse")[0] == 0
    assert Case.load("pulse.toml").files() == [Path("data/q.csv").resolve()]
    Path("pulse.toml").write_text("edited")
    assert rheodg("examples", "pulse")[0] == 2
    assert Path("pulse.toml").read_text() == "edited"


@pytest.mark.parametrize("name", bundled_examples())
def test_the_copy_of_a_bundled_example_opens(name, rheodg):
    assert rheodg("examples", name)[0] == 0
    assert all(Path.cwd() in file.parents for file in Case.load(f"{name}.toml").files())


def test_two_ranks_report_bad_input_once(tmp_path):
    startup.start()  # a script that has run a case itself can still launch ranks
    command = [sys.executable, "-m", "rheodg", "run", "absent.toml", "--ranks", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("no such case file")) == (2, 1)
