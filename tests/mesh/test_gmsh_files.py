import locale
import os
import pickle
import signal
from dataclasses import astuple

import gmsh
import numpy as np
import pytest
from mesh_files import (
    LINE,
    POINTS,
    SQUARES,
    assert_bulged,
    bulge,
    gmsh_model,
    load,
    move_nodes,
    unit_block,
    write_block,
    write_msh,
)

from rheodg.cli.arguments import bundled_examples
from rheodg.runtime.errors import InputError
from rheodg.runtime.formats import gmsh_process
from rheodg.runtime.formats.format import MAX_FILE_BYTES
from rheodg.runtime.formats.table import read_contents
from rheodg.runtime.mesh.assembly.files import read_mesh
from rheodg.runtime.mesh.report import mesh_digest


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_every_version(tmp_path, version, binary):
    file, report = load(write_block(tmp_path / "a.msh", "hex", 2, MshFileVersion=version, Binary=binary))
    assert_bulged(report)
    assert file.notices == []


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize(
    ("shape", "cells"), [("quad", 4), ("triangle", 24), ("hex", 8), ("prism", 96), ("tet", 192)]
)
@pytest.mark.parametrize("order", [2, 3])
def test_every_shape_keeps_names_and_curvature(tmp_path, shape, cells, order, incomplete):
    def curved(point):  # keeps volumes and x = const, and curves the faces y = const
        x, y, z = point
        return [x, y + x * x / 2, z]

    file, report = load(
        write_block(tmp_path / "a.msh", shape, order, curved, SecondOrderIncomplete=incomplete), split=True
    )
    parabola = (np.sqrt(2) + np.arcsinh(1)) / 2
    areas = {"left": 1, "right": 1, "other walls": 2 * parabola + 2 * (file.mesh.dim - 2)}
    assert (report["cells"], file.mesh.degree) == (cells, order)
    assert report["volume"] == pytest.approx(1, rel=1e-11)
    assert report["boundaries"] == pytest.approx(areas, rel=1e-10)
    assert any("split" in notice for notice in file.notices) == (shape not in ("quad", "hex"))


@pytest.mark.parametrize(("shape", "order"), [("quad", 10), ("triangle", 7), ("hex", 6), ("tet", 5)])
def test_high_orders_are_held_exactly(tmp_path, shape, order):
    _, report = load(write_block(tmp_path / "a.msh", shape, order, lambda point: bulge(point, order)))
    assert report["volume"] == pytest.approx(1 + 1 / order, rel=1e-10)


def test_the_elements_that_gmsh_writes_but_cannot_read(tmp_path):
    with pytest.raises(InputError, match="SecondOrderIncomplete = 0"):
        read_mesh(write_block(tmp_path / "a.msh", "hex", 4, SecondOrderIncomplete=1))


def test_a_disk_of_one_block_has_straight_corners_but_is_not_tangled(tmp_path):
    with gmsh_model(ElementOrder=3, RecombineAll=1) as model:
        centre, *rim = (model.geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)))
        arcs = [model.geo.addCircleArc(rim[i - 1], centre, rim[i]) for i in range(4)]
        for arc in arcs:
            model.geo.mesh.setTransfiniteCurve(arc, 5)
        model.geo.mesh.setTransfiniteSurface(model.geo.addPlaneSurface([model.geo.addCurveLoop(arcs)]))
        model.geo.synchronize()
        model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    _, report = load(tmp_path / "a.msh")
    assert report["volume"] == pytest.approx(np.pi, rel=1e-4)
    assert report["quality"]["min_scaled_jacobian"] < 0


@pytest.mark.parametrize("split", [False, True])
def test_prisms_meet_hexahedra_and_tetrahedra(tmp_path, split):
    with gmsh_model(ElementOrder=2, MeshSizeMin=0.7) as model:
        squares = [model.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 1)]
        model.occ.extrude([(2, tag) for tag in squares], 0, 0, 1, [1], recombine=True)
        model.occ.addBox(0, 0, 1, 1, 1, 1)
        model.occ.removeAllDuplicates()
        model.occ.synchronize()
        model.mesh.setRecombine(2, model.getEntitiesInBoundingBox(0.9, -0.1, -0.1, 2.1, 1.1, 0.1, 2)[0][1])
        model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    file, report = load(tmp_path / "a.msh", split=split)
    assert file.mesh.is_simplicial != split
    assert all(shape in file.notices[0] for shape in (" hex", " prism", " tet"))
    assert report["volume"] == pytest.approx(3) and report["boundaries"] == pytest.approx({"unnamed": 14})


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_file(tmp_path, version):
    with gmsh_model(ElementOrder=2, MshFileVersion=version) as model:
        unit_block(model, "hex", across=3)
        move_nodes(model, bulge)
        model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
    assert_bulged(load(tmp_path / "a.msh")[1])


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_declared_pairs_are_reported_or_joined(tmp_path, version):
    path = tmp_path / "a.msh"
    with gmsh_model(MshFileVersion=version, MeshSizeMin=0.6) as model:
        model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        model.mesh.setPeriodic(2, [2], [1], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        for dim, tag, name in ((2, 1, "in"), (2, 2, "out"), (3, 1, "fluid")):
            model.addPhysicalGroup(dim, [tag], name=name)
        model.mesh.generate(3)
        gmsh.write(str(path))
    file, _ = load(path)
    assert file.declared_periodic == [("in", "out")]
    assert 'periodic = [["in", "out"]]' in file.notices[-1]
    file, report = load(path, periods=[(2, 0, 0)], periodic=[("out", "in")], scale=2)
    assert report["boundaries"] == pytest.approx({"unnamed": 16})
    assert not any("periodic" in notice for notice in file.notices)


def test_a_rotated_pair_is_reported_or_joined(tmp_path):
    path = tmp_path / "a.msh"
    with gmsh_model(MeshSizeMin=0.6) as model:
        model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1, angle=np.pi / 2)
        model.occ.synchronize()
        model.mesh.setPeriodic(2, [5], [4], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        for dim, tag, name in ((2, 4, "start"), (2, 5, "end"), (3, 1, "fluid")):
            model.addPhysicalGroup(dim, [tag], name=name)
        model.mesh.generate(3)
        gmsh.write(str(path))
    assert 'periodic = [["start", "end"]]' in read_mesh(path).notices[-1]
    assert read_mesh(path, [("start", "end")]).mesh.boundary_names == ("unnamed",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_as_an_editor_saves_it(tmp_path, encoding, newline):
    clean = write_msh(tmp_path / "a.msh", POINTS, [*SQUARES, (LINE, 1, (1, 4))], [(1, 1, "Einlaß  $1")])
    saved = tmp_path / "-it's Saved.MSH"
    saved.write_text("\n" + clean.read_text("utf-8"), encoding=encoding, newline=newline)
    mesh = read_mesh(saved).mesh
    assert mesh.boundary_names == ("Einlaß  $1", "unnamed")
    assert mesh_digest(mesh) == mesh_digest(read_mesh(clean).mesh)


def test_a_mesh_file_runs_no_script(tmp_path):
    mark = tmp_path / "mark"
    script = f'Printf("ran") > "{mark}";\n'
    (tmp_path / "a.msh.opt").write_text(script)
    clean = write_msh(tmp_path / "a.msh", POINTS, SQUARES)
    assert read_mesh(clean).mesh.cells == 2
    for name in ("b.msh", "b.geo"):
        (tmp_path / name).write_text(script + "/*\n" + clean.read_text() + "*/\n")
        with pytest.raises(InputError, match="MeshFormat|never run"):
            read_mesh(tmp_path / name)
    assert not mark.exists()
    with gmsh_model():  # Gmsh by itself does run it
        gmsh.open(str(clean))
    assert mark.exists()


def test_reading_leaves_the_process_alone_and_the_result_pickles(tmp_path):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE)]
        return handlers, locale.setlocale(locale.LC_ALL), dict(os.environ), gmsh.model.getEntities()

    with gmsh_model() as model:
        unit_block(model, "quad")
        before = state()
        file = read_mesh(write_msh(tmp_path / "a.msh", POINTS, SQUARES))
        assert state() == before
    assert mesh_digest(pickle.loads(pickle.dumps(file)).mesh) == mesh_digest(file.mesh)


@pytest.mark.parametrize("binary", [0, 1])
def test_a_damaged_file_is_refused(tmp_path, binary):
    path = write_block(tmp_path / "a.msh", "hex", 1, Binary=binary)
    data = path.read_bytes()
    nodes = data.index(b"$Nodes")
    for damaged in (b"", data[:-100], data[: nodes + 100] + data[nodes + 700 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="a.msh.*Save"):
            read_mesh(path)


def test_missing_file_missing_gmsh_and_the_size_limit(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "a.msh")
    path = write_msh(tmp_path / "a.msh", POINTS, SQUARES)
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="libGLU.*pip install gmsh"):
        read_mesh(path)
    os.truncate(path, MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_mesh(path)


def test_a_large_file_is_read_like_a_small_one(tmp_path):
    """Gmsh's process hands over arrays for the one, and lists for the other."""
    path = bundled_examples()["artery"].with_suffix(".msh")
    padding = (b"x" * 63 + b"\n") * (gmsh_process.SMALL // 64)
    (tmp_path / "large.msh").write_bytes(path.read_bytes() + b"$Comments\n" + padding + b"$EndComments\n")
    small, large = (astuple(read_contents(file)) for file in (path, tmp_path / "large.msh"))
    np.testing.assert_equal(large, small)
