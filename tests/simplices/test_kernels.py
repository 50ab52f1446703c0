"""Each bundled form's kernel on simplices, against the form evaluated plainly."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from plain_simplices import Evaluation
from ranks import succeed
from simplex_meshes import bent_at_one_end, scattered, wavy

from rheodg import startup
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.inspection import catalogue
from rheodg.codegen.language.terminals import Stored
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.discretization.opencl import OpenCLBackend
from rheodg.runtime.mesh.local import LocalMesh
from rheodg.runtime.mesh.simplex_geometry import geometry_of

MESHES = {  # the mesh, and its refinements
    "tetrahedra": lambda: (scattered(3, 2), 0),
    "refined tetrahedra": lambda: (scattered(3, 1), 2),
    "curved tetrahedra": lambda: (scattered(3, 2, 2, wavy), 0),
    "partly curved triangles": lambda: (scattered(2, 3, 2, bent_at_one_end, length=2), 1),
}


@cache
def grid_of(mesh, degree, precision="double", backend=Backend):
    (coarse, refine), backend = MESHES[mesh](), backend()
    local = LocalMesh(coarse, refine, degree, backend.lanes("float"), startup.world())
    return Grid(geometry_of(local), backend, precision)


def everywhere(grid, values):
    """Values of this rank's slots, as those of all cells."""
    mesh = grid.mesh
    cells, values = map(
        np.concatenate, zip(*grid.comm.allgather((mesh.cells[mesh.filled], values[mesh.filled])))
    )
    return values[np.argsort(cells)]


def random_data(grid, signature, on_boundary):
    """By name: the values on all cells, and as the kernel takes them."""
    rng, mesh, plain, given = np.random.default_rng(0), grid.mesh, {}, {}
    for a in signature.arguments:
        if a.role == "parameter":
            plain[a.name] = given[a.name] = rng.uniform(0.5, 0.9)
        elif a.name in on_boundary:
            plain[a.name] = rng.uniform(0.5, 1.5, (mesh.refined.cells, grid.cell.faces, *a.shape))
            plain[a.name] = np.floor(plain[a.name]) if a.name.startswith("is_") else plain[a.name]
            rows = grid.to_boundary_rows(plain[a.name][mesh.cells][mesh.boundary_faces])
            given[a.name] = grid.backend.put(rows, grid.dtype)
        elif a.role in ("field", "stored", "result"):
            is_viscosity = a.name in ("nu", "nu_face")
            plain[a.name] = rng.uniform(0.5 if is_viscosity else -1, 1, (mesh.refined.cells, *a.shape))
            given[a.name] = grid.backend.put(grid.to_batches(plain[a.name][mesh.cells]), grid.dtype)
    return plain | {"penalty_scale": everywhere(grid, grid.geometry.penalty_scale)}, given


def compare(grid, name, degree, **changes):
    recipe = replace(
        catalogue.bundled_recipe(name, grid.dim, degree, formula("carreau"), grid.kind), **changes
    )
    form, operator, mesh = recipe.form(), grid.operator(recipe), grid.mesh
    sources = [
        *(terminal.access.source for terminal in form.terminals),
        *(target for target, _ in form.stores),
    ]
    on_boundary = {s.name for s in sources if isinstance(s, Stored) and s.region == "boundary"}
    shapes = {a.name: a.shape for a in operator.kernel.signature.arguments}
    plain, given = random_data(grid, operator.kernel.signature, on_boundary)
    operator(**given)

    nodes = everywhere(grid, mesh.nodes[: mesh.slots])
    for key, expected in Evaluation(nodes, mesh.degree, form, plain).results().items():
        if key in on_boundary:
            rows = grid.backend.read(given[key]).reshape(-1, *shapes[key], grid.lanes)
            row, lane = grid.boundary_places
            found, expected = rows[row, ..., lane], expected[mesh.cells][mesh.boundary_faces]
        else:
            found = everywhere(grid, grid.to_slots(given[key], shapes[key]))
            found -= plain[key] * (recipe.kind == "add")
        if key == "trust_face" or key.endswith(
            "_on_face"
        ):  # that of the other side means nothing on the boundary
            found, expected = (values[everywhere(grid, mesh.is_interior)] for values in (found, expected))
        tolerance = {"double": 1e-10, "float": 1e-5}[grid.precision] * abs(expected).max()
        assert abs(found - expected.reshape(found.shape)).max() < tolerance


@pytest.mark.parametrize("name", catalogue.FORMS)
@pytest.mark.parametrize("mesh", ["tetrahedra", "partly curved triangles"])
def test_every_form(mesh, name):
    adds = catalogue.bundled_recipe(name, 2, 2, formula("carreau"), "simplex").form().boundary_only
    compare(grid_of(mesh, 2), name, 2, kind="add" if adds else "action")


@pytest.mark.parametrize(
    ("mesh", "name", "degree", "precision"),
    [
        ("refined tetrahedra", "laplace", 1, "double"),
        ("refined tetrahedra", "viscous", 3, "float"),
        ("curved tetrahedra", "momentum", 2, "float"),
        ("curved tetrahedra", "laplace", 3, "double"),
        ("curved tetrahedra", "gradient", 4, "double"),
        ("tetrahedra", "viscous", 5, "double"),
        ("partly curved triangles", "convection", 5, "double"),
    ],
)
def test_other_degrees_and_precisions(mesh, name, degree, precision):
    compare(grid_of(mesh, max(degree, 2), precision), name, degree)


@pytest.mark.parametrize(
    ("mesh", "name"), [("tetrahedra", "momentum"), ("partly curved triangles", "viscosity")]
)
def test_opencl(mesh, name):
    pytest.importorskip("pyopencl")
    compare(grid_of(mesh, 2, backend=OpenCLBackend), name, 2)


def test_a_mesh_with_few_curved_cells_takes_both_kinds_of_kernel():
    assert list(grid_of("partly curved triangles", 2).mesh.kinds) == ["curved-simplex", "simplex"]


@pytest.mark.parametrize("mesh", ["tetrahedra", "partly curved triangles"])
def test_the_diagonal_is_that_of_the_cells_blocks(mesh):
    grid = grid_of(mesh, 2)
    recipe = catalogue.bundled_recipe("momentum", grid.dim, 2, formula("carreau"), grid.kind)
    diagonal, block = (grid.operator(replace(recipe, **c)) for c in ({"kind": "diagonal"}, {"block": True}))
    names = {
        t.access.source.name
        for t in recipe.form().terminals
        if getattr(t.access.source, "region", "") == "boundary"
    }
    given = random_data(grid, grid.operator(recipe).kernel.signature, names)[1]
    given |= {name: 0 * given[name] for name in names if name.startswith("given")}
    diagonal(**given)
    (size,) = grid.cell.shape(2)
    means = grid.to_slots(given["result"], (grid.dim, size)).mean(axis=1)
    for i, unit in enumerate(np.eye(size)):
        probe = grid.to_batches(np.tile(unit, (grid.mesh.slots, 1)))
        block(**given | {"u": probe, "result": (response := 0 * probe)})
        np.testing.assert_allclose(grid.to_slots(response, (size,))[:, i], means[:, i], rtol=1e-10)


def test_on_three_ranks():
    chosen = "(every_form and (viscous or penalty_parameters or boundary_load)) or refined or opencl"
    succeed(3, "-m", "pytest", "-xq", "-p", "no:cacheprovider", "-k", f"({chosen}) and not ranks", __file__)
