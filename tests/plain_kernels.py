"""Random batches in the kernels' calling convention, and what a form gives on them by dense linear algebra.

The geometry is random too, but for unit normals and tangents that are normal to them.
"""

import ctypes
from functools import cache, partial, reduce

import numpy as np
import sympy as sp

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Field, Terminal, terminals
from rheodg.codegen.lowering.options import Options

TYPES = {"double": np.float64, "float": np.float32, "int": np.int32}
BATCHES = 3


def options(geometry="curved", precision="double", processor=None):
    return Options(geometry, precision, (processor or toolchain.host()).lanes(precision))


def load(recipe, options, processor=None):
    return library.build([(recipe, options)], processor or toolchain.host())[0]


def call(entry, count, values):
    """Runs a kernel on copies of the named values, and returns the arrays that it wrote."""
    arguments, arrays = [ctypes.c_int(count)], {}
    for argument in entry.signature.arguments:
        value = values[argument.name]
        if argument.role == "parameter":
            arguments.append((ctypes.c_float if argument.type == "float" else ctypes.c_double)(value))
            continue
        arrays[argument.name] = array = np.array(value, TYPES[argument.type], order="C")
        assert array.shape[1:] == argument.shape + (entry.signature.lanes,) * argument.laned, argument
        arguments.append(ctypes.c_void_p(array.ctypes.data))
    getattr(ctypes.CDLL(str(entry.path)), entry.signature.name)(*arguments)
    return {
        argument.name: arrays[argument.name] for argument in entry.signature.arguments if argument.written
    }


@cache
def gauss(count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def table(space, points, derivative=0):
    """[point, function] of a space's one-dimensional basis."""
    nodes = gauss(space.degree + 1)[0]
    if space.nodes == "lobatto":
        nodes = (np.r_[-1, np.polynomial.Legendre.basis(space.degree).deriv().roots().real, 1] + 1) / 2
    powers, centred = np.arange(len(nodes)), 2 * np.array(points)[:, None] - 1
    monomials = 2 * powers * centred ** np.maximum(powers - 1, 0) if derivative else centred**powers
    return monomials @ np.linalg.inv((2 * nodes[:, None] - 1) ** powers)


def kron(factors):
    return reduce(np.kron, factors, np.ones((1, 1)))


def evaluate(expression, leaf):
    """An expression on arrays. `leaf` gives the symbols' values."""
    known = {}
    rules = {
        "Add": lambda *terms: sum(terms),
        "Mul": lambda *factors: reduce(np.multiply, factors),
        "Pow": np.power,
        "Abs": np.abs,
        "Max": lambda *values: reduce(np.maximum, values),
        "Min": lambda *values: reduce(np.minimum, values),
        "And": lambda *values: reduce(np.logical_and, values),
        "Or": lambda *values: reduce(np.logical_or, values),
        "StrictLessThan": np.less,
        "StrictGreaterThan": np.greater,
        "LessThan": np.less_equal,
        "GreaterThan": np.greater_equal,
        "BooleanTrue": lambda: True,
        "ExprCondPair": lambda *pair: pair,
        "Piecewise": lambda *pairs: reduce(lambda rest, p: np.where(p[1], p[0], rest), pairs[::-1], 0.0),
        "if_positive": lambda condition, yes, no: np.where(condition > 0, yes, no),
        "saturation": lambda s: (1 - np.exp(-s)) / s,
    }

    def value(node):
        if node not in known:
            name = type(node).__name__
            if node.is_Symbol or node.is_number:
                known[node] = leaf(node) if node.is_Symbol else float(node)
            elif type(node).__base__.__name__ == "Named":
                known[node] = value(node.args[0])
            else:
                known[node] = (rules.get(name) or getattr(np, name))(*map(value, node.args))
        return known[node]

    return value(sp.S(expression))


class Batches:
    """Arrays are made when first asked for. Inside, all have the axes [batch][...][point][lane]."""

    def __init__(self, form, options):
        self.form, self.lanes, self.cartesian = form, options.lanes, options.geometry == "cartesian"
        self.dim, self.points = form.fields[0].space.dim, form.quadrature
        self.random = np.random.default_rng(1)
        faces = (BATCHES, 2 * self.dim)
        number = np.arange(np.prod(faces)).reshape(faces)
        on_boundary = (number + number // faces[1]) % 3 == 1
        self.arrays = {
            "batches": np.arange(BATCHES)[::-1],
            "neighbour": np.where(
                self.random.random(faces) < 0.3, -1, self.random.integers(0, BATCHES, faces)
            ),
            "neighbour_lane": self.random.integers(0, self.lanes, (*faces, self.lanes)),
            "inbox_row": number[::-1],
            "face_row": number[:, ::-1],
            "given_row": np.full(faces, -1),  # these batches' neighbours and geometry do not fit together
            "taken_row": np.full(faces, -1),
            "boundary_row": np.where(on_boundary, number, -1),
            "is_interior": 1.0
            - on_boundary[..., None, None] * self.random.integers(0, 2, (*faces, 1, self.lanes)),
        }
        self.arrays |= {name: self.random.uniform(0.5, 1.5) for name in form.parameters}

    def array(self, name, *shape):
        if name == "weighted_metric":
            inverse = self.stored("inverse_jacobian", "cell", self.dim**2, None)
            inverse = inverse.reshape(self.dim, self.dim, *inverse.shape[1:])
            metric = np.einsum("aj...,bj...->ab...", inverse, inverse)[np.triu_indices(self.dim)]
            return (metric * self.measure("cell", None)).swapaxes(0, 1).reshape(*shape, self.lanes)
        if name not in self.arrays:
            self.arrays[name] = self.random.uniform(0.5, 1.5, (*shape, self.lanes))
            if name in {field.name for field in self.form.fields} | {"normal"}:
                self.arrays[name] = 2 * self.arrays[name] - 2
            if name == "normal":
                self.arrays[name] /= np.linalg.norm(self.arrays[name], axis=2, keepdims=True)
            if name == "dual_tangents":
                normal = self.array("normal", *shape[:2], self.dim, *shape[3:])[:, :, None]
                duals = self.arrays[name].reshape(*shape[:2], self.dim - 1, *normal.shape[3:])
                duals -= normal * (duals * normal).sum(axis=3, keepdims=True)
        return self.arrays[name]

    def run(self, entry):
        values = {}
        for argument in entry.signature.arguments:
            name, shape = argument.name, argument.shape
            if argument.role == "inbox":
                values[name] = self.array(name, 2 * self.dim * BATCHES, 2, *shape[1:])[:, : shape[0]]
            elif argument.role == "face_geometry":
                by_face = self.array(name, BATCHES, 2 * self.dim, *shape)
                values[name] = by_face.reshape(-1, *shape, self.lanes)[self.arrays["face_row"].argsort(None)]
            else:
                values[name] = self.array(name, BATCHES, *shape)
        found = call(entry, BATCHES, values)
        found.pop("handover", None)
        return found

    def stored(self, name, region, components, face, constant=False):
        """[component][batch][point][lane]"""
        grid = () if constant else (self.points,) * (self.dim - (region != "cell"))
        rows = {"cell": (BATCHES,), "face": (BATCHES, 2 * self.dim), "boundary": (2 * self.dim * BATCHES,)}
        array = self.array(name, *rows[region], components, *grid)
        if region != "cell":
            array = array[:, face] if region == "face" else array[self.arrays["boundary_row"][:, face]]
        return array.reshape(BATCHES, components, -1, self.lanes).swapaxes(0, 1)

    def normal(self, face):
        if self.cartesian:
            return np.eye(self.dim)[face // 2] * (2 * (face % 2) - 1)
        return self.stored("normal", "face", self.dim, face)

    def chain_rule(self, access, face):
        """Weights of the value and the reference derivatives; on a face, the outward one comes last."""
        dim, direction = self.dim, access.derivative
        if not direction:
            return [1.0] + [0.0] * dim
        if face is None:
            j = "xyz".index(direction)
            if self.cartesian:
                return [0.0] + [
                    self.stored("inverse_size", "cell", dim, None, True)[j] * (a == j) for a in range(dim)
                ]
            return [0.0, *self.stored("inverse_jacobian", "cell", dim * dim, None)[j::dim]]
        if self.cartesian:
            sizes, axis = self.stored("inverse_size", "cell", dim, None, True), face // 2
            across = (
                -self.stored("exterior_inverse_size", "face", 1, face, True)[0]
                if access.exterior
                else sizes[axis]
            )
            metric = [0.0] * (dim - 1) + [across]
            duals = [sizes[a] * (a == j) for a in range(dim) if a != axis for j in range(dim)]
        else:
            metric = self.stored("exterior_metric" if access.exterior else "normal_metric", "face", dim, face)
            duals = self.stored("dual_tangents", "face", (dim - 1) * dim, face)
        if direction == "n":
            return [0.0, *metric]
        j = "xyz".index(direction)
        return [0.0, *(along + self.normal(face)[j] * m for along, m in zip([*duals[j::dim], 0.0], metric))]

    def reference_tables(self, space, face, basis=None):
        """[point, function] of the value and the reference derivatives, in the order of `chain_rule`."""
        points, tables = gauss(self.points)[0], []
        axes = sorted(range(self.dim), key=lambda a: face is not None and a == face // 2)
        basis = np.eye(space.degree + 1) if basis is None else basis
        for along in (None, *axes):
            factors = [table(space, points, a == along) @ basis for a in range(self.dim)]
            if face is not None:
                across = along == face // 2
                factors[face // 2] = table(space, [face % 2], across) @ basis * (2 * (face % 2) - 1) ** across
            tables.append(kron(factors))
        return tables

    def basis(self, access, face, basis=None):
        """[batch][point][lane][function]"""
        pairs = zip(self.chain_rule(access, face), self.reference_tables(access.source.space, face, basis))
        return sum(
            (np.ones((BATCHES, 1, self.lanes)) * weight)[..., None] * t[:, None] for weight, t in pairs
        )

    def field(self, access, face):
        space, dim = access.source.space, self.dim
        grid, name = (space.degree + 1,) * dim, access.source.name
        nodal = self.array(name, BATCHES, space.components, *grid)[:, access.component]
        nodal = nodal.reshape(BATCHES, -1, self.lanes)
        if not access.exterior:
            return np.einsum("bqlf,bfl->bql", self.basis(access, face), nodal)
        neighbour, lanes, rows = (
            self.arrays[key][:, face] for key in ("neighbour", "neighbour_lane", "inbox_row")
        )
        other = np.take_along_axis(nodal[neighbour], lanes[:, None], axis=2)
        inbox = self.array(f"{name}_inbox", 2 * dim * BATCHES, 2, space.components, *grid[1:])
        inbox = inbox[rows, :, access.component].reshape(BATCHES, 2, -1, self.lanes)
        points, result = gauss(self.points)[0], 0.0
        for index, (weight, direct) in enumerate(
            zip(self.chain_rule(access, face), self.reference_tables(space, face ^ 1))
        ):
            posted = (
                kron([table(space, points, a + 1 == index) for a in range(dim - 1)])
                @ inbox[:, int(index == dim)]
            )
            result = result + weight * np.where(neighbour[:, None, None] >= 0, direct @ other, posted)
        return result

    def leaves(self, face):
        known = {}

        def find(symbol):
            if symbol in COORDINATES:
                name, region = ("position", "cell") if face is None else ("face_position", "face")
                return [*self.stored(name, region, self.dim, face), 0.0][COORDINATES.index(symbol)]
            if not isinstance(symbol, Terminal):
                return self.arrays[symbol.name]
            source, component = symbol.access.source, symbol.access.component
            if isinstance(source, Field):
                return self.field(symbol.access, face)
            if source.name == "normal":
                return self.normal(face)[component]
            return self.stored(source.name, source.region, source.components, face, source.constant)[
                component
            ]

        return lambda symbol: known[symbol] if symbol in known else known.setdefault(symbol, find(symbol))

    def measure(self, region, face):
        if self.cartesian:
            weights = kron([gauss(self.points)[1][:, None]] * (self.dim - (face is not None)))
            size = weights * self.stored("volume", "cell", 1, None, True)[0]
            if face is not None:
                size = size * self.stored("inverse_size", "cell", self.dim, None, True)[face // 2]
        elif face is None:
            size = self.stored("volume_element", "cell", 1, None)[0]
        else:
            size = self.stored("surface_element", "face", 1, face)[0]
        if face is None:
            return size
        inside = self.arrays["is_interior"][:, face]
        return size * (inside if region == "face" else 1 - inside)

    def _integrands(self):
        yield self.form.cell, "cell", None
        for face in range(2 * self.dim):
            yield self.form.face, "face", face
            yield self.form.boundary, "boundary", face

    def _result(self, contributions):
        space = self.form.test.space
        result = np.zeros((BATCHES, space.components, (space.degree + 1) ** self.dim, self.lanes))
        for component, weights, basis in contributions:
            result[:, component] += (weights[..., None] * basis).sum(axis=1).swapaxes(1, 2)
        return result.reshape(BATCHES, space.components, *(space.degree + 1,) * self.dim, self.lanes)

    def _fluxes(self):
        """Yields each test terminal with a function for its weighted flux, which can fix fields' values."""
        for integrand, region, face in self._integrands():
            leaf, measure = self.leaves(face), self.measure(region, face)
            fields = [terminal for terminal in terminals(integrand) if terminal.is_field]
            tests = dict.fromkeys((terminal for terminal in fields if terminal.is_test), 0.0)
            for test in tests:
                yield test, face, fields, partial(_flux, integrand, measure, leaf, tests | {test: 1.0})

    def action(self):
        return self._result(
            (test.access.component, flux({}), self.basis(test.access, face))
            for test, face, _, flux in self._fluxes()
        )

    def diagonal(self, basis=None):
        def contributions():
            for test, face, fields, flux in self._fluxes():
                zeros = {terminal: 0.0 for terminal in fields if not terminal.is_test}
                data, tested = flux(zeros), self.basis(test.access, face, basis)
                for trial in zeros:
                    if trial.access.component == test.access.component and not trial.access.exterior:
                        product = tested * self.basis(trial.access, face, basis)
                        yield test.access.component, flux(zeros | {trial: 1.0}) - data, product

        return self._result(contributions())

    def stores(self):
        """The stored arrays as they should be after a run."""
        expected = {}
        for target, value in self.form.stores:
            self.stored(target.name, target.region, target.components, 0, target.constant)
            array = expected[target.name] = self.arrays[target.name].copy()
            for face in [None] if target.region == "cell" else range(2 * self.dim):
                leaf = self.leaves(face)
                found = np.stack(
                    [evaluate(entry, leaf) + 0 * self.measure("cell", face) for entry in sp.Matrix([value])],
                    1,
                )
                if target.region == "boundary":
                    rows = self.arrays["boundary_row"][:, face]
                    array[rows[rows >= 0]] = found.reshape(BATCHES, *array.shape[1:])[rows >= 0]
                else:
                    place = array if face is None else array[:, face]
                    place[...] = found.reshape(place.shape)
        return expected


def _flux(integrand, measure, leaf, tests, fields):
    fixed = tests | fields
    return measure * evaluate(integrand, lambda symbol: fixed[symbol] if symbol in fixed else leaf(symbol))


def errors(recipe, options, processor=None):
    """For each array that a form's kernel writes, its largest error relative to the largest entry."""
    from rheodg.codegen.cells.tensor.tables import modes

    form, entry = recipe.form(), load(recipe, options, processor)
    batches = Batches(form, options)
    if recipe.kind.endswith("diagonal"):
        modal = recipe.kind == "modal_diagonal"
        expected = {"result": batches.diagonal(modes(form.test.space.degree + 1) if modal else None)}
    else:
        expected = batches.stores() | ({"result": batches.action()} if form.test else {})
    if recipe.kind == "add":
        expected["result"] += batches.array("result", *expected["result"].shape[:-1])
    found = batches.run(entry)
    assert found.keys() == expected.keys()
    return {name: np.abs(found[name] - value).max() / np.abs(value).max() for name, value in expected.items()}
