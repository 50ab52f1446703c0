"""Meshes with every kind of boundary, on which rheodg's operators and the reference take the same arrays."""

from dataclasses import replace
from functools import cache

import numpy as np
import reference
from meshes import bend, rotate_cells

from rheodg import startup
from rheodg.codegen.forms.laws import formula
from rheodg.codegen.forms.laws.law import Law
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Space
from rheodg.runtime.boundaries.boundaries import Boundaries
from rheodg.runtime.boundaries.conditions import Outflow, Symmetry, Traction, Velocity, Wall
from rheodg.runtime.discretization.backend import Backend
from rheodg.runtime.discretization.grid import Grid
from rheodg.runtime.mesh.boxes import Box, box_mesh
from rheodg.runtime.mesh.geometry import Geometry
from rheodg.runtime.mesh.local import LocalMesh

KINDS = ("velocity", "stabilized", "symmetry", "traction", "wall", "outflow")
_SLOPES = dict(zip(("velocity", "traction", "pressure"), np.random.default_rng(1).normal(size=(3, 3, 4))))


def given(name, x):
    """Boundary data. They are linear, so every quadrature rule sees the same function."""
    rows = _SLOPES[name][: 1 if name == "pressure" else len(x)]
    return np.array([row[-1] + sum(slope * xi for slope, xi in zip(row, x)) for row in rows])


def wavy(x):
    return x + 0.04 * np.sin(2 * np.pi * np.roll(x, 1, -1) + 1) * np.cos(2 * np.pi * np.roll(x, 2, -1))


def curved():
    boxes = box_mesh([Box((0, 0, 0), (1.2, 0.9, 1), (3, 3, 3))], [("zmin", "zmax")])
    return rotate_cells(bend(boxes, 2, wavy), np.random.default_rng(0))


def quarters():
    columns, rows = [(0, 1, 5), (1, 1.7, 2)], [(0, 0.3, 2), (0.3, 1.2, 5)]
    return box_mesh([Box(*zip(column, row)) for column in columns for row in rows], [("ymin", "ymax")])


def step():
    boxes = [((-1, 0), (0, 1), (3, 3)), ((0, 0), (3, 1), (4, 3)), ((0, -0.4), (3, 0), (4, 2))]
    return box_mesh([Box(*box) for box in boxes])


def two_cells():
    return box_mesh([Box((0, 0), (1, 1), (1, 1)), Box((0, 1), (1, 1.5), (1, 1))], [("xmin", "xmax")])


MESHES = {  # coarse mesh, refinements, periods, degree
    "curved": (curved, 0, [0, 0, 1], 2),
    "curved-refined": (curved, 1, [0, 0, 1], 2),
    "periodic-boxes": (quarters, 1, [0, 1.2], 3),
    "step": (step, 0, [], 3),
    "own-neighbours": (two_cells, 0, [1, 0], 3),
}


def _conditions(dim):
    u, h, (p,) = (tuple(given(name, COORDINATES[:dim])) for name in _SLOPES)
    return (
        Velocity(name="velocity", velocity=u),
        Outflow(name="stabilized", pressure=p, backflow_stabilization=True),
        Symmetry(name="symmetry"),
        Traction(name="traction", traction=h, pressure=p),
        Wall(name="wall"),
        Outflow(name="outflow", pressure=p),
    )


class Setting:
    """Arrays are as in the reference, and for the whole mesh on every rank."""

    def __init__(self, name, precision):
        make, refine, periods, degree = MESHES[name]
        coarse, backend, comm = make(), Backend(), startup.world()
        boundary = coarse.boundary.copy()
        boundary[boundary >= 0] = np.arange((boundary >= 0).sum()) % len(KINDS)
        coarse = replace(coarse, boundary=boundary, boundary_names=KINDS)

        self.mesh = LocalMesh(coarse, refine, degree, backend.lanes("float"), comm)
        self.grid = Grid(Geometry(self.mesh), backend, precision)
        law = Law(formula("newtonian"), {"nu": 1})
        self.boundaries = Boundaries(self.grid, _conditions(coarse.dim), degree, law)
        self.space, self.scalars = Space(coarse.dim, degree, coarse.dim), Space(coarse.dim, degree)
        self.pressures = Space(coarse.dim, degree - 1)

        plain = reference.Mesh(coarse, refine, periods)
        self.method, self.homogeneous = (
            reference.Method(plain, degree, given),
            reference.Method(plain, degree),
        )
        self.u, self.w, self.p = (
            self.noise(self.space, 1),
            self.noise(self.space, 2),
            self.noise(self.pressures),
        )

    def noise(self, space, seed=0):
        shape = space.components, self.mesh.refined.cells, (space.degree + 1) ** space.dim
        return np.random.default_rng(seed).normal(size=shape)

    def scatter(self, values):
        return self.grid.to_batches(np.moveaxis(values, 0, -2)[self.mesh.cells])

    def gather(self, vector, like):
        local = self.grid.to_slots(vector, np.moveaxis(like, 0, -2).shape[1:])[self.mesh.filled]
        parts = self.mesh.comm.allgather((self.mesh.cells[self.mesh.filled], local))
        cells, values = map(np.concatenate, zip(*parts))
        return np.moveaxis(values[np.argsort(cells)], -2, 0)

    def apply(self, recipe, outputs, homogeneous=False, **inputs):
        """Returns what becomes of `outputs`, the written arrays by name."""
        operator = self.grid.operator(recipe, data := {})
        names = () if homogeneous else ("velocity", "traction", "pressure", "speed")
        data |= self.boundaries.data(*names, points=operator.kernel.signature.points)
        arrays = {name: self.scatter(v) if np.ndim(v) > 1 else v for name, v in (inputs | outputs).items()}
        operator(**arrays)
        if "result" in outputs:  # norms and dot products run over the empty slots too
            slots = self.grid.to_slots(arrays["result"], (outputs["result"][:, 0].size,))
            assert self.grid.largest(abs(slots[~self.mesh.is_filled])) == 0
        return [self.gather(arrays[name], like) for name, like in outputs.items()]

    def compare(self, recipe, expected, tolerance=0, **inputs):
        """`expected` is the result, or arrays by name. Earlier values must go, unless the kernel adds."""
        expected = expected if isinstance(expected, dict) else {"result": expected}
        before = {name: inputs.pop(name, np.full(v.shape, abs(v).mean())) for name, v in expected.items()}
        for (name, wanted), found in zip(expected.items(), self.apply(recipe, before, **inputs)):
            self.assert_close(found - (recipe.kind == "add") * before[name], wanted, tolerance)

    def compare_on_boundary(self, recipe, expected, **inputs):
        """For a form that stores its result there. `expected` has values for all faces."""
        grid, (slots, faces) = self.grid, self.mesh.boundary_faces
        wanted = expected[:, self.mesh.cells[slots], faces].swapaxes(0, 1)
        rows, (row, lane) = grid.to_boundary_rows(0 * wanted), grid.boundary_places
        arrays = {name: self.scatter(v) if np.ndim(v) > 1 else v for name, v in inputs.items()}
        grid.operator(recipe, self.boundaries.data("velocity", "traction", "pressure"))(result=rows, **arrays)
        self.assert_close(rows[row, ..., lane], wanted)

    def assert_close(self, found, expected, tolerance=0):
        tolerance = tolerance or {"double": 1e-11, "float": 1e-5}[self.grid.precision]
        assert abs(found - expected).max() < tolerance * abs(expected).max()


@cache
def setting(name, precision="double"):
    return Setting(name, precision)
