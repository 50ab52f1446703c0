import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from output.doubles import Case, fields_on, grid_points, simplex_points
from scipy.spatial.transform import Rotation

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.errors import InputError
from rheodg.runtime.output import vtu
from rheodg.runtime.output.derived import Derived
from rheodg.runtime.output.picture import maps, report
from rheodg.runtime.output.picture.canvas import Canvas
from rheodg.runtime.output.picture.charts import history_charts
from rheodg.runtime.output.picture.raster import View, paint
from rheodg.runtime.output.picture.units import units_of
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.simulation import run


def painted(view, pieces, simplex=None):
    image = np.full((view.height, view.width, 2), np.nan)
    for points, fields in pieces:
        paint(image, view, points, fields, simplex)
    return image[..., 1]


def ring(dim, cells=grid_points):
    """Radii 0.4 to 1 in few curved cells; in 3D their faces cross the plane z = 0 at a slant."""
    nodes = cells((2, 6, 3)[:dim], 5)
    radius, angle = 0.4 + 0.6 * nodes[:, 0], 2 * np.pi * nodes[:, 1]
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return np.stack([x, y, 2 * nodes[:, 2] - 1 + 0.5 * x * y + 0.3 * x if dim == 3 else 0 * x], axis=1)


@pytest.mark.parametrize(("dim", "simplex"), [(2, None), (3, None), (2, Simplex(2)), (3, Simplex(3))])
def test_a_ring_is_painted_with_its_field_and_its_hole(dim, simplex):
    points = ring(dim, simplex_points if simplex else grid_points)
    field = points[:, :1] ** 2 - points[:, 1:2] + 5 * points[:, 2:]
    pieces = [(points[part], [field[part]]) for part in (slice(5), slice(5, None))]
    image = painted(View(200 * np.eye(3), np.array([-1, -1, 0]), 400, 400), pieces, simplex)
    y, x = (np.indices((400, 400)) + 0.5) / 200 - 1
    from_edge = 0.3 - abs(np.hypot(x, y) - 0.7)
    assert np.isnan(image[from_edge < -0.005]).all()
    assert abs(image - (x * x - y))[from_edge > 0.005].max() < 0.005


def test_the_nearer_of_two_walls_shows():
    square = np.pad(grid_points((2, 2), 2), ((0, 0), (0, 1), (0, 0), (0, 0)))
    pieces = [(square + np.reshape([0, 0, z], (3, 1, 1)), [z + 0 * square[:, :1]]) for z in (1, 3, 2)]
    assert painted(View(20 * np.eye(3), np.zeros(3), 20, 20), pieces) == pytest.approx(3)


def test_the_slice_lies_along_the_domain_and_holds_the_flow():
    def plane(size, velocity):
        points = grid_points((2, 2, 2), 2) * np.reshape(size, (3, 1, 1, 1))
        return maps.choose_plane(
            [Snapshot(0, points, {"velocity": 0 * points + np.reshape(velocity, (3, 1, 1, 1))})]
        )

    assert plane((1, 1, 1), (1, 0, 0.5)) == [0, 2, 1]
    assert plane((1, 1, 1), (0, 0, 0)) == [0, 1, 2]
    assert plane((1, 1, 9), (0.1, 0.2, 0)) == [2, 1, 0]
    assert plane((20, 1, 3), (1, 0.1, 0)) == [0, 1, 2]


def elbow(cells):
    """A quarter turn of radius 5 about the z axis, with a square section of side 1."""
    nodes = cells((2, 8, 2), 2)
    radius, angle = 4.5 + nodes[:, 0], np.pi / 2 * nodes[:, 1]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), nodes[:, 2] - 0.5], axis=1)


@pytest.mark.parametrize(("cells", "simplex"), [(grid_points, None), (simplex_points, Simplex(3))])
def test_a_bent_vessel_is_sliced_in_its_own_plane_however_it_lies(cells, simplex):
    points = elbow(cells)
    assert maps.choose_plane([fields_on(points, simplex=simplex)]) == [0, 1, 2]

    turn = Rotation.from_rotvec([0.5, 0.8, 0.3]).as_matrix()
    turned = np.einsum("ab,cb...->ca...", turn, points) + 40
    pieces = [fields_on(turned[part], simplex=simplex) for part in (slice(7), slice(7, None))]
    for piece, part in zip(pieces, np.split(points, [7])):
        piece.fields["pressure"] = part[:, 2:]  # the height above the vessel's own plane
    pressure = maps.field_maps(pieces, maps.choose_plane(pieces))[1]
    left, right, bottom, top = pressure.extent
    area = np.isfinite(pressure.values).mean() * (right - left) * (top - bottom)
    assert area == pytest.approx(5 * np.pi / 2, rel=0.02)
    assert np.nanmax(abs(pressure.values)) < 0.2
    assert right - left == pytest.approx(5.5 * 2**0.5, rel=0.02)  # its chord lies level


def test_thin_curved_layers_are_painted_without_gaps():
    nodes = simplex_points((8, 20, 3), 2)
    radius, angle = 1 - 0.3 * nodes[:, 0] ** 3, 2 * np.pi * nodes[:, 1] ** 1.5
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    points = np.stack([x, y, nodes[:, 2] - 0.5 + 0.2 * x], axis=1)
    view = View(200 * np.eye(3), np.array([-1, -1, 0]), 400, 400)
    image = painted(view, [(points, [points[:, :1]])], Simplex(3))
    y, x = (np.indices((400, 400)) + 0.5) / 200 - 1
    assert abs(image - x)[abs(np.hypot(x, y) - 0.85) < 0.145].max() < 1e-9


def test_the_pressures_on_the_boundaries_have_a_chart():
    time = np.array([1.0, 2.0])
    (chart,) = history_charts({"time": time, "pressures.in.let": 3 * time, "pressures.out": time})
    assert {label: list(y) for label, (_, y) in chart.curves.items()} == {"in.let": [3, 6], "out": [1, 2]}


@pytest.mark.parametrize(("length", "aspect"), [(1, 1), (12, 12), (3000, maps.MAX_ASPECT)])
def test_maps_keep_the_shape_of_the_domain_or_say_so(length, aspect):
    points = grid_points((3, 2), 2) * np.reshape([length, 1], (2, 1, 1))
    piece = fields_on(np.pad(points, ((0, 0), (0, 1), (0, 0), (0, 0))))
    speed = maps.field_maps([piece], [0, 1, 2])[0]
    assert np.isfinite(speed.values).all()
    assert speed.values.shape[1] / speed.values.shape[0] == pytest.approx(aspect, rel=0.02)
    assert ("stretched 100 times" in speed.title) == (length == 3000)


def coloured_share(path):
    """Of the rows without a banner, which alone reaches the edge."""
    is_coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.1
    return is_coloured[~is_coloured[:, 0]].mean()


@pytest.mark.usefixtures("stand_ins")
def test_a_result_is_drawn_without_mpi_whatever_its_names(tmp_path):
    run(Case(plan=OutputPlan(probes={"$\\bad{$ 血": (0, 0)}, wall_shear=("wall",)), name="$^$"), tmp_path)
    code = "import sys; from rheodg.runtime.output.picture import report; report.draw(sys.argv[1])"
    code += "; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True)
    assert "mpi4py.MPI" not in done.stdout.split()
    assert not done.stderr
    assert coloured_share(tmp_path / "report.png") > 0.2


@pytest.mark.parametrize("simplex", [None, Simplex(3)])
def test_a_running_result_is_drawn_as_far_as_it_has_come(tmp_path, world, simplex):
    with pytest.raises(InputError, match=r"no history\.csv"):
        report.draw(tmp_path)
    (tmp_path / "history.csv").write_text("time\n")
    assert coloured_share(report.draw(tmp_path)) == 0

    (tmp_path / "history.csv").write_text("time,kinetic_energy\n1,2\n2,inf\n3,1e308\n4,")
    points = ring(3, simplex_points if simplex else grid_points)
    fields = fields_on(points, simplex=simplex)
    walls = points[..., simplex.face_nodes(5)[3] if simplex else 0]
    fields.fields["pressure"][:] = np.nan
    names = ("wall_shear_stress", "time_averaged_wall_shear_stress", "oscillatory_shear_index")
    wall = Snapshot(0, walls, dict.fromkeys(names, walls), simplex and simplex.face)
    for series, snapshot in (("fields", fields), ("wall", wall)):
        vtu.write_frame(tmp_path / f"{series}.pvtu", snapshot, world)
        vtu.write_series(tmp_path / f"{series}.pvd", [(0, tmp_path / f"{series}.pvtu")])
    assert coloured_share(report.draw(tmp_path)) > 0.1


@pytest.fixture
def texts(monkeypatch):
    """All that is written on a picture."""
    written, write = [], Canvas.write

    def note(canvas, x, y, text, *arguments, **options):
        written.append(text)
        write(canvas, x, y, text, *arguments, **options)

    monkeypatch.setattr(Canvas, "write", note)
    return written


def test_the_plug_of_a_bingham_fluid_is_marked_with_a_legend(tmp_path, world, texts):
    """The stress in a channel is |y - 0.5|, so the plug is the band within the yield stress of the middle."""
    points = grid_points((2, 20), 2)
    gradient = np.zeros((len(points), 2, *points.shape[1:]))
    gradient[:, 0, 1] = np.maximum(abs(points[:, 1] - 0.5) - 0.21, 0)

    def derived(yield_stress):
        law = Law(formula("bingham"), {"nu": 1, "yield_stress": yield_stress, "regularization": 1e6})
        return Derived(Space(2, 2, 2), law)(points, 0, gradient)

    assert set(derived(0)) == {"viscosity", "shear_rate", "vorticity"}
    fields = fields_on(points).fields | derived(0.21)
    assert np.array_equal(fields["yielded"][:, 0], abs(points[:, 1] - 0.5) > 0.21)

    (tmp_path / "history.csv").write_text("time\n")
    (tmp_path / "case.toml").write_text("[fluid]\nmu = 1\ndensity = 1200\n")
    vtu.write_frame(tmp_path / "fields.pvtu", Snapshot(0, points, fields), world)
    vtu.write_series(tmp_path / "fields.pvd", [(0, tmp_path / "fields.pvtu")])
    speed = imread(report.draw(tmp_path))[197:637, 159:599, :3]  # the first map, under the banner
    rows, columns = np.nonzero(np.abs(speed - 0.1).max(axis=2) < 0.01)  # the hatching
    zone = np.array([columns.min(), rows.min(), columns.max(), rows.max()]) / 440
    assert zone == pytest.approx([0, 0.29, 1, 0.71], abs=0.025)
    assert {"unyielded", "x [m]", "y [m]", "m/s", "Pa", "m²/s", "1/s"} <= set(texts)
    viscosity = maps.field_maps(vtu.read_last_frame(tmp_path / "fields.pvd"), [0, 1, 2])[2]
    assert viscosity.values.min() >= 1


@pytest.mark.parametrize(
    ("fluid", "dim", "expected"),
    [
        ("nu = 1\ndensity = 1060.0", 3, ["Pa", "N", "m³/s"]),
        ("mu_0 = 1\ndensity = 1.0", 2, ["Pa", "N/m", "m²/s"]),
        ("nu = 1\ndensity = 1.0", 2, ["m²/s²", "m³/s²", "m²/s"]),
        ("nu = 1\ndensity = 1.0\n[flow]\nbody_force = [0, 0, 0]", None, ["m²/s²", "m⁴/s²", "m³/s"]),
        ("not toml", None, [None, None, None]),
    ],
)
def test_units_follow_the_density_and_the_dimension(tmp_path, fluid, dim, expected):
    (tmp_path / "case.toml").write_text(f"[fluid]\n{fluid}\n")
    assert [units_of(tmp_path, dim).get(kind) for kind in ("stress", "force", "flow rate")] == expected


@pytest.mark.parametrize("status", ["completed", "inaccurate", "diverged", "interrupted"])
def test_any_status_but_completed_has_a_banner(tmp_path, status, texts):
    warnings = ["94% of the $\\flow{$ is lost.", "Another."]
    summary = {"status": status, "cells": 1, "dofs": 1, "mass_defect": 0.94, "warnings": warnings}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "history.csv").write_text("time\n")
    red, green, _ = imread(report.draw(tmp_path))[:, 0, :3].T  # the left edge
    has_failed = status in ("inaccurate", "diverged")
    assert (red - green > 0.2).any() == (status != "completed")
    assert (red - green > 0.6).any() == has_failed
    words = " ".join(texts)
    assert (warnings[0] in words) == has_failed and "mass defect 94%" in words
