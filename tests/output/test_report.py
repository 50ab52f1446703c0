import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from output.doubles import Case, fields_on, grid_points

from rheodg.runtime.errors import InputError
from rheodg.runtime.output import maps, report, vtu
from rheodg.runtime.output.plan import OutputPlan
from rheodg.runtime.output.raster import View, paint
from rheodg.runtime.schemes.state import Snapshot
from rheodg.simulation import run


def painted(view, pieces):
    image = np.full((view.height, view.width, 2), np.nan)
    for points, fields in pieces:
        paint(image, view, points, fields)
    return image[..., 1]


def ring(dim):
    """Radii 0.4 to 1 in few curved cells; in 3D their faces cross the plane z = 0 at a slant."""
    nodes = grid_points((2, 6, 3)[:dim], 5)
    radius, angle = 0.4 + 0.6 * nodes[:, 0], 2 * np.pi * nodes[:, 1]
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return np.stack([x, y, 2 * nodes[:, 2] - 1 + 0.5 * x * y + 0.3 * x if dim == 3 else 0 * x], axis=1)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ring_is_painted_with_its_field_and_its_hole(dim):
    points = ring(dim)
    field = points[:, :1] ** 2 - points[:, 1:2] + 5 * points[:, 2:]
    pieces = [(points[part], [field[part]]) for part in (slice(5), slice(5, None))]
    image = painted(View(200 * np.eye(3), np.array([-1, -1, 0]), 400, 400), pieces)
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


@pytest.mark.parametrize(("length", "aspect"), [(1, 1), (12, 12), (3000, maps.MAX_ASPECT)])
def test_maps_keep_the_shape_of_the_domain_or_say_so(length, aspect):
    points = grid_points((3, 2), 2) * np.reshape([length, 1], (2, 1, 1))
    piece = fields_on(np.pad(points, ((0, 0), (0, 1), (0, 0), (0, 0))))
    speed = maps.field_maps([piece], [0, 1, 2])[0]
    assert np.isfinite(speed.values).all()
    assert speed.values.shape[1] / speed.values.shape[0] == pytest.approx(aspect, rel=0.02)
    assert ("stretched 100 times" in speed.title) == (length == 3000)


def coloured_share(path):
    return (np.ptp(imread(path)[..., :3], axis=2) > 0.1).mean()


@pytest.mark.usefixtures("stand_ins")
def test_a_result_is_drawn_without_mpi_whatever_its_names(tmp_path):
    run(Case(plan=OutputPlan(probes={"$\\bad{$ 血": (0, 0)}, wall_shear=("wall",)), name="$^$"), tmp_path)
    code = "import sys; from rheodg.runtime.output.report import draw; draw(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True)
    assert "mpi4py.MPI" not in done.stdout.split()
    assert not done.stderr
    assert coloured_share(tmp_path / "report.png") > 0.2


def test_a_running_result_is_drawn_as_far_as_it_has_come(tmp_path, world):
    with pytest.raises(InputError, match=r"no history\.csv"):
        report.draw(tmp_path)
    (tmp_path / "history.csv").write_text("time\n")
    assert coloured_share(report.draw(tmp_path)) == 0

    (tmp_path / "history.csv").write_text("time,kinetic_energy\n1,2\n2,inf\n3,1e308\n4,")
    fields, walls = fields_on(ring(3)), ring(3)[..., 0]
    fields.fields["pressure"][:] = np.nan
    names = ("wall_shear_stress", "time_averaged_wall_shear_stress", "oscillatory_shear_index")
    for series, snapshot in (("fields", fields), ("wall", Snapshot(0, walls, dict.fromkeys(names, walls)))):
        vtu.write_frame(tmp_path / f"{series}.pvtu", snapshot, world)
        vtu.write_series(tmp_path / f"{series}.pvd", [(0, tmp_path / f"{series}.pvtu")])
    assert coloured_share(report.draw(tmp_path)) > 0.1
