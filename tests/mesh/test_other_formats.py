"""Abaqus, Exodus and VTU files. Gmsh and VTK write them, so node orders are not our own reading."""

from xml.etree import ElementTree

import gmsh
import netCDF4
import numpy as np
import pytest
from mesh_files import assert_bulged, bulge, gmsh_model, load, move_nodes, unit_block
from vtkmodules import vtkCommonDataModel as types
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOIOSS import vtkIOSSWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from rheodg.runtime.errors import InputError
from rheodg.runtime.mesh.assembly.files import read_mesh

# One cell of each shape, with edges 1, 2 and 3 so that its sides differ in area.
CELLS = {
    "hex": [(0, 0, 0), (1, 0, 0), (1, 2, 0), (0, 2, 0), (0, 0, 3), (1, 0, 3), (1, 2, 3), (0, 2, 3)],
    "prism": [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3), (1, 0, 3), (0, 2, 3)],
    "tet": [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 3)],
    "pyramid": [(0, 0, 0), (1, 0, 0), (1, 2, 0), (0, 2, 0), (0, 0, 4)],
    "quad": [(0, 0), (1, 0), (1, 2), (0, 2)],
}


def assert_sides(path, areas):
    assert load(path)[1]["boundaries"] == pytest.approx(
        {f"side {i}": area for i, area in enumerate(areas, 1)}
    )


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("shape", ["triangle", "quad", "tet", "prism", "hex"])
def test_abaqus_from_gmsh(tmp_path, shape, incomplete):
    with gmsh_model(ElementOrder=2, SecondOrderIncomplete=incomplete or shape == "prism") as model:
        unit_block(model, shape)
        move_nodes(model, bulge)
        gmsh.write(str(tmp_path / "a.inp"))
    assert_bulged(load(tmp_path / "a.inp")[1], ("left", "right", "other_walls"))


def abaqus_text(shape, kind, sides):
    nodes = [", ".join(map(str, (10 * i, *point))) for i, point in enumerate(CELLS[shape], 1)]
    element = "7,\n" + ", ".join(str(10 * i) for i in range(1, len(nodes) + 1))
    lines = ["*Node", *nodes[:2], "** more", "*NODE", *nodes[2:], f"*element, TYPE={kind}", element]
    lines += ["*Elset, elset=All, generate", "1, 99999999999, 2"]
    for side in range(1, sides + 1):
        lines += [
            f'*Surface, type=ELEMENT, name="side {side}"',
            f"{'Part-1.ALL' if side % 2 else 7}, S{side}",
        ]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("shape", "kind", "areas"),
    [
        ("hex", "FC3D8", [2, 2, 3, 6, 3, 6]),
        ("prism", "C3D6", [1, 1, 3, 3 * 5**0.5, 6]),
        ("tet", "C3D4H", [1, 1.5, 3.5, 3]),
        ("pyramid", "C3D5", [2, 2, 17**0.5, 5**0.5, 4]),
        ("quad", "CPE4R", [1, 2, 1, 2]),
    ],
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_abaqus_surfaces(tmp_path, shape, kind, areas, newline):
    (tmp_path / "a.inp").write_text(abaqus_text(shape, kind, len(areas)), newline=newline)
    assert_sides(tmp_path / "a.inp", areas)


def test_abaqus_instances_and_includes(tmp_path):
    path, text = tmp_path / "a.inp", abaqus_text("hex", "C3D8", 0)
    instance = "\n*Instance, name=A, part=P\n5., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance"
    path.write_text(text + instance)
    np.testing.assert_allclose(read_mesh(path).mesh.nodes.reshape(-1, 3).mean(axis=0), [-1, 5.5, 1.5])
    for extra, message in ((2 * instance, "several parts"), ("\n*INCLUDE, INPUT=b.inp", "includes other")):
        path.write_text(text + extra)
        with pytest.raises(InputError, match=message):
            read_mesh(path)


def write_with_vtk(path, grid, mode=None):
    writer = vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkIOSSWriter()
    if mode:
        getattr(writer, mode)()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()
    return path


def vtk_block(kind, order=2):
    source = vtkCellTypeSource()
    source.SetCellType(getattr(types, f"VTK_{kind}"))
    source.SetCellOrder(order)
    source.SetBlocksDimensions(2, 2, 2)
    source.SetOutputPrecision(1)
    source.Update()
    return source.GetOutput()


QUADRATIC = ["QUADRATIC_TRIANGLE", "QUADRATIC_QUAD", "QUADRATIC_TETRA", "QUADRATIC_HEXAHEDRON"]
QUADRATIC += ["TRIQUADRATIC_HEXAHEDRON", "QUADRATIC_WEDGE", "QUADRATIC_PYRAMID"]
LINEAR = ["TRIANGLE", "QUAD", "TETRA", "WEDGE", "PYRAMID", "HEXAHEDRON"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in ("a.vtu", "a.exo") for kind in LINEAR + QUADRATIC]
    + [("a.vtu", f"LAGRANGE_{kind}") for kind in ("QUADRILATERAL", "HEXAHEDRON")],
)
@pytest.mark.parametrize("split", [False, True])
def test_cells_from_vtk(tmp_path, name, kind, split):
    _, report = load(write_with_vtk(tmp_path / name, vtk_block(kind, order=4)), split=split)
    dim = report["dimension"]
    assert report["volume"] == pytest.approx(2**dim, rel=1e-11)
    assert report["boundaries"] == pytest.approx({"unnamed": dim * 2**dim}, rel=1e-11)


def test_lagrange_hexahedra_from_before_vtk_9(tmp_path):
    grid = vtk_block("LAGRANGE_HEXAHEDRON")
    path = write_with_vtk(tmp_path / "a.vtu", grid, "SetDataModeToAscii")
    tree = ElementTree.parse(path)
    tree.getroot().set("version", "0.1")
    connectivity = tree.find(".//DataArray[@Name='connectivity']")
    nodes = np.array(connectivity.text.split()).reshape(-1, 27)
    nodes[:, [18, 19]] = nodes[:, [19, 18]]
    connectivity.text = " ".join(nodes.ravel())
    tree.write(path)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetOutput().GetCell(0).GetPointId(18) == grid.GetCell(0).GetPointId(18)
    assert load(path)[1]["volume"] == pytest.approx(8)


def test_other_vtk_cells_are_refused(tmp_path):
    with pytest.raises(InputError, match="type 16.*Save"):
        read_mesh(write_with_vtk(tmp_path / "a.vtu", vtk_block("HEXAGONAL_PRISM")))


@pytest.mark.parametrize("mode", ["SetDataModeToAscii", "SetDataModeToBinary", "EncodeAppendedDataOff"])
def test_vtu_boundaries(tmp_path, mode):
    grid, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(np.array(CELLS["tet"], dtype=float), deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(types.VTK_TRIANGLE, 3, [0, 1, 2])
    grid.InsertNextCell(types.VTK_TETRA, 4, [0, 1, 2, 3])
    grid.InsertNextCell(types.VTK_TRIANGLE, 3, [0, 1, 3])
    for name, values in (("GlobalId", [1, 2, 3]), ("CellEntityIds", [0, 1, 4])):
        array = numpy_to_vtk(np.array(values), deep=True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    _, report = load(write_with_vtk(tmp_path / "a.vtu", grid, mode))
    assert report["boundaries"] == pytest.approx({"0": 1, "4": 1.5, "unnamed": 6.5})


@pytest.mark.parametrize(
    ("shape", "kind", "areas"),
    [
        ("hex", "HEX8", [3, 6, 3, 6, 2, 2]),
        ("prism", "wedge", [3, 3 * 5**0.5, 6, 1, 1]),
        ("tet", "TETRA", [1.5, 3.5, 3, 1]),
        ("pyramid", "PYRAMID5", [2, 17**0.5, 5**0.5, 4, 2]),
        ("quad", "QUAD4", [1, 2, 1, 2]),
    ],
)
def test_exodus_side_sets(tmp_path, shape, kind, areas):
    path, sides = tmp_path / "a.e", np.arange(1, len(areas) + 1)
    arrays = {"coord": np.array(CELLS[shape], float).T, "connect1": [np.arange(len(CELLS[shape])) + 1]}
    arrays |= {
        "ss_prop1": sides,
        "ss_names": np.array([f"side {i}" for i in sides], "S33")[:, None].view("S1"),
    }
    for side in sides:
        arrays |= {f"elem_ss{side}": [1], f"side_ss{side}": [side]}
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_DATA") as file:
        for name, values in arrays.items():
            axes = [file.createDimension(f"{name}_{i}", size) for i, size in enumerate(np.shape(values))]
            file.createVariable(name, np.array(values).dtype, axes)[:] = values
        file["connect1"].elem_type = kind
    assert_sides(path, areas)
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)


@pytest.mark.parametrize("name", ["a.inp", "a.vtu", "a.exo", "a.stl"])
def test_a_file_that_is_no_mesh(tmp_path, name):
    (tmp_path / name).write_text("x, y\n1, 2\n")
    with pytest.raises(InputError, match=name):
        read_mesh(tmp_path / name)
