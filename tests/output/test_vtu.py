"""VTK itself reads our files, and interpolates inside their cells."""

import json

import numpy as np
import pytest
from output.doubles import grid_points, on_ranks, simplex_points
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import rheodg
from rheodg.cli.arguments import bundled_examples
from rheodg.codegen.cells.simplex.reference import Simplex, barycentric
from rheodg.runtime.output import vtu
from rheodg.runtime.output.snapshot import Snapshot


def bend(reference_points, space):
    """A cubic map of [cell, coordinate, ...] into `space` dimensions."""
    a, b, c = (reference_points[:, i % reference_points.shape[1]] for i in range(3))
    return np.stack([a + 0.2 * b**3, b + 0.3 * a * a * c, c + 0.1 * a * b**2][:space], axis=1)


def polynomial(reference_points):
    return np.prod([(x + 0.3 * i) ** 3 - x for i, x in enumerate(reference_points.swapaxes(0, 1))], axis=0)


def snapshot(counts, degree, space, cells=slice(None)):
    nodes = grid_points(counts, degree)[cells]
    value = polynomial(nodes)[:, None]
    vector = np.concatenate([value * (i + 1) for i in range(space)], axis=1)
    return Snapshot(0.5, bend(nodes, space), {"velocity": vector, "pressure": -value})


def read(reader, path):
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def interpolate(grid, number, local):
    """The position and the fields at a cell's reference point."""
    cell, data = grid.GetCell(number), grid.GetPointData()
    nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
    place, weights = [0.0] * 3, [0.0] * len(nodes)
    cell.EvaluateLocation(reference(0), local, place, weights)
    return place, *(weights @ vtk_to_numpy(data.GetArray(name))[nodes] for name in ("velocity", "pressure"))


def check_inside_cells(grid, counts, space):
    dim, random = len(counts), np.random.default_rng(1)
    assert grid.GetNumberOfCells() == np.prod(counts)
    for number, corner in enumerate(np.ndindex(*counts)):
        for local in random.random((5, 3)) * (np.arange(3) < dim):
            place, velocity, pressure = interpolate(grid, number, local)
            exact = ((corner + local[:dim]) / counts)[None]
            value = polynomial(exact)[0]
            assert place == pytest.approx([*bend(exact, space)[0], 0][:3], abs=1e-12)
            assert pressure == pytest.approx(-value, abs=1e-12)
            assert velocity == pytest.approx(value * np.array([1, 2, 3 * (space == 3)]))


@pytest.mark.parametrize("degree", [3, 4, 8])
@pytest.mark.parametrize(("counts", "space"), [((3,), 2), ((2, 3), 2), ((2, 3), 3), ((2, 1, 2), 3)])
def test_vtk_finds_the_polynomial_inside_curved_cells(tmp_path, counts, space, degree):
    vtu.write_piece(tmp_path / "a.vtu", snapshot(counts, degree, space))
    check_inside_cells(read(vtkXMLUnstructuredGridReader(), tmp_path / "a.vtu"), counts, space)


def simplex_snapshot(dim, degree, space):
    """Straight cells, with a field that needs the whole degree."""
    points = np.eye(space, dim) @ simplex_points((2, 1, 2)[:dim], degree)
    points[:, dim:] = points[:, :1] / 2
    return Snapshot(0.5, points, {"velocity": points, "pressure": ridge(points, degree)}, Simplex(dim))


def ridge(points, degree):
    return sum((0.3 + 0.4 * i) * points[:, i : i + 1] for i in range(points.shape[1])) ** degree


def vertices_of(grid, number, dim):
    return vtk_to_numpy(grid.GetCell(number).GetPoints().GetData())[: dim + 1, :dim]


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5, 8])
@pytest.mark.parametrize(("dim", "space"), [(2, 2), (2, 3), (3, 3)])
def test_vtk_finds_the_polynomial_inside_simplices_of_positive_volume(tmp_path, dim, space, degree):
    vtu.write_piece(tmp_path / "a.vtu", simplex_snapshot(dim, degree, space))
    grid, random = read(vtkXMLUnstructuredGridReader(), tmp_path / "a.vtu"), np.random.default_rng(1)
    assert grid.GetNumberOfCells() == {2: 4, 3: 24}[dim]
    for number in range(grid.GetNumberOfCells()):
        vertices = vertices_of(grid, number, dim)
        if dim == space:
            assert np.linalg.det(vertices[1:] - vertices[0]) == pytest.approx({2: 1 / 2, 3: 1 / 4}[dim])
        for weights in random.dirichlet(np.ones(dim + 1), 3):
            place, velocity, pressure = interpolate(grid, number, [*weights[1:], 0][:3])
            assert place[:dim] == pytest.approx(weights @ vertices)
            assert velocity == pytest.approx(place)
            assert pressure == pytest.approx(ridge(np.array([place[:space]]), degree).item())


def test_a_thin_curved_cell_is_turned_by_its_jacobian_and_not_by_its_vertices(tmp_path):
    flat = (barycentric(Simplex(2).lattice(2)) @ [[-1, 0], [1, 0], [0, 0.1]]).T
    points = np.array([[flat[0], flat[1] + flat[0] ** 2]])  # a shear, which keeps the Jacobian positive
    vtu.write_piece(tmp_path / "a.vtu", Snapshot(0, points, {}, Simplex(2)))
    grid = read(vtkXMLUnstructuredGridReader(), tmp_path / "a.vtu")
    assert vertices_of(grid, 0, 2) == pytest.approx(np.array([[-1, 1], [1, 1], [0, 0.1]]))


@pytest.mark.parametrize(("dim", "degree"), [(2, 3), (3, 2), (3, 5)])
def test_simplices_are_read_back_as_they_were(tmp_path, world, dim, degree):
    written = simplex_snapshot(dim, degree, 3)
    vtu.write_frame(tmp_path / "a.pvtu", written, world)
    vtu.write_series(tmp_path / "a.pvd", [(0.5, tmp_path / "a.pvtu")])
    (piece,) = frame = vtu.read_last_frame(tmp_path / "a.pvd")
    assert (piece.simplex, frame.cell_dim) == (Simplex(dim), dim)
    assert np.array_equal(piece.points, written.points)
    assert np.array_equal(piece.fields["pressure"], written.fields["pressure"])


def test_three_ranks_of_which_the_first_has_no_cells(tmp_path):
    code = """
        from pathlib import Path
        from output.test_vtu import snapshot, vtu
        for counts in (2, 3), (2, 1, 3):
            cells = [slice(0), slice(2), slice(2, 6)][comm.rank]
            dim = len(counts)
            vtu.write_frame(Path(sys.argv[1], f"{dim}.pvtu"), snapshot(counts, 3, dim, cells), comm)
    """
    on_ranks(3, code, tmp_path)
    for counts in (2, 3), (2, 1, 3):
        index = tmp_path / f"{len(counts)}.pvtu"
        check_inside_cells(read(vtkXMLPUnstructuredGridReader(), index), counts, len(counts))

        vtu.write_series(tmp_path / "series.pvd", [(0.25, tmp_path / "earlier.pvtu"), (0.5, index)])
        pieces = vtu.read_last_frame(tmp_path / "series.pvd")
        assert [(piece.time, len(piece.points)) for piece in pieces] == [(0.5, 2), (0.5, 4)]
        velocity = np.concatenate([piece.fields["velocity"][:, : len(counts)] for piece in pieces])
        assert np.array_equal(velocity, snapshot(counts, 3, len(counts)).fields["velocity"])


@pytest.mark.parametrize(("name", "dim", "cells"), [("blood-step", 2, 52), ("pipe", 3, 120)])
def test_vtk_reads_from_two_ranks_the_flow_that_one_rank_computes(tmp_path, name, dim, cells):
    changes = {"mesh.refine": 0, "time.step": 0.025, "time.end": 0.05, "solver.rtol": 1e-9}
    code = """
        import json, rheodg.simulation
        rheodg.simulation.ResultFolder.write_report = lambda _: None  # the picture is slow
        rheodg.run(rheodg.Case.load(sys.argv[1], json.loads(sys.argv[2])), sys.argv[3])
    """
    on_ranks(2, code, bundled_examples()[name], json.dumps(changes), tmp_path)
    grid = read(vtkXMLPUnstructuredGridReader(), tmp_path / "fields" / "fields_000002.pvtu")
    assert (grid.GetNumberOfCells(), grid.GetNumberOfPoints()) == (cells, cells * 4**dim)
    inside = np.random.default_rng(1).random((cells, 3)) * (np.arange(3) < dim)
    places, velocity, pressure = map(np.array, zip(*(interpolate(grid, *pair) for pair in enumerate(inside))))

    *_, state = rheodg.Simulation(rheodg.Case.load(bundled_examples()[name], changes))
    assert velocity[:, :dim] == pytest.approx(state.velocity_at(places[:, :dim]), abs=1e-6 * velocity.max())
    assert pressure == pytest.approx(state.pressure_at(places[:, :dim]), abs=1e-6 * pressure.max())
