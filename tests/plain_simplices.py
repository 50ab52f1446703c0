"""Any form on simplices, evaluated as it is written: physical gradients, and neighbours found by position.

Of rheodg it takes the quadrature rules, the order of the coefficients, and the cells' nodes.
Arrays are [cell, (face,) component, point or coefficient].
"""

from math import factorial

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

from rheodg.codegen.cells.simplex.reference import Simplex, exponents
from rheodg.codegen.forms.laws.law import saturation
from rheodg.codegen.language.operators import Named
from rheodg.codegen.language.symbols import COORDINATES
from rheodg.codegen.language.terminals import Terminal


def bernstein(dim, degree, points):
    """[point, function]. The points may be complex, which gives derivatives without round-off."""
    weights = np.column_stack([1 - points.sum(axis=1), points])
    return np.column_stack([
        factorial(degree) * np.prod([weights[:, v] ** p / factorial(p) for v, p in enumerate(powers)], axis=0)
        for powers in exponents(dim, degree)
    ])  # fmt: skip


def slopes(dim, degree, points):
    return np.array([bernstein(dim, degree, points + 1e-30j * step).imag * 1e30 for step in np.eye(dim)])


class Region:
    """The cells' own points, or those of all their faces in a row."""

    def __init__(self, nodes, degree, count, on_faces):
        dim = self.dim = nodes.shape[1]
        self.points, weights = Simplex(dim - on_faces).rule(count)
        if on_faces:
            corners, weights_of = (
                np.eye(dim + 1)[:, 1:],
                np.column_stack([1 - self.points.sum(1), self.points]),
            )
            self.points = np.concatenate([weights_of @ np.delete(corners, f, 0) for f in range(dim + 1)])
        self.reference_weights = weights
        shapes = nodes @ np.linalg.inv(bernstein(dim, degree, Simplex(dim).lattice(degree))).T
        self.x = shapes @ bernstein(dim, degree, self.points).T
        jacobian = np.einsum("cxn,aqn->cqxa", shapes, slopes(dim, degree, self.points))
        self.inverse, self.determinant = np.linalg.inv(jacobian), abs(np.linalg.det(jacobian))
        self.weights = self.determinant * np.tile(weights, dim + 1 if on_faces else 1)
        if on_faces:
            inward = np.repeat(np.vstack([-np.ones(dim), np.eye(dim)]), len(weights), axis=0)
            outward = -np.einsum("qa,cqax->cxq", inward, self.inverse)
            self.normal = outward / np.linalg.norm(outward, axis=1, keepdims=True)
            self.weights *= np.linalg.norm(outward, axis=1)
            where = self.x.swapaxes(1, 2).reshape(-1, dim)
            distance, nearest = KDTree(where).query(where, k=2)
            self.is_interior = (distance[:, 1] < 1e-10).reshape(self.weights.shape)
            self.other = nearest.sum(axis=1) - np.arange(len(where))

    def basis(self, degree, derivative):
        """[cell, point, function]"""
        if not derivative:
            return bernstein(self.dim, degree, self.points)[None] + 0 * self.weights[..., None]
        gradient = np.einsum("cqax,aqn->xcqn", self.inverse, slopes(self.dim, degree, self.points))
        return (
            np.einsum("xcqn,cxq->cqn", gradient, self.normal)
            if derivative == "n"
            else gradient["xyz".index(derivative)]
        )

    def outside(self, values):
        return np.where(self.is_interior, values.ravel()[self.other].reshape(values.shape), values)


class Evaluation:
    """`data` has every field, stored value and parameter by name, and the penalty's scale."""

    def __init__(self, nodes, degree, form, data):
        self.form, self.data, self.count = form, data, form.quadrature
        self.cell, self.faces = (Region(nodes, degree, self.count, on_faces) for on_faces in (False, True))
        self.volume = Region(nodes, degree, degree + 1, False).weights.sum(axis=1)

    def results(self):
        form, faces, found = self.form, self.faces, {}
        inner = faces.is_interior
        for name, region, share in (
            ("cell", self.cell, 1),
            ("face", faces, inner),
            ("boundary", faces, ~inner),
        ):
            integrand = getattr(form, name)
            for test in (t for t in integrand.atoms(Terminal) if t.is_test):
                zeros = {t: int(t == test) for t in integrand.atoms(Terminal) if t.is_test}
                flux = self.value(integrand.xreplace(zeros), region) * region.weights * share
                basis = region.basis(form.test.space.degree, test.access.derivative)
                result = found.setdefault(
                    "result", np.zeros((len(basis), form.test.components, basis.shape[2]))
                )
                result[:, test.access.component] += np.einsum("cq,cqn->cn", flux, basis)
        for target, value in form.stores:
            region = self.cell if target.region == "cell" else faces
            values = np.stack([self.value(entry, region) for entry in sp.Matrix([value])], axis=1)
            if target.polynomial:
                values = self.projected(values, self.count - 1)
            elif region is faces:
                values = values.reshape(*values.shape[:2], region.dim + 1, -1).swapaxes(1, 2)
            found[target.name] = values
        return found

    def projected(self, values, degree):
        basis, weights = bernstein(self.cell.dim, degree, self.cell.points), self.cell.reference_weights
        return self.from_moments(values * weights @ basis, degree)

    def from_moments(self, moments, degree):
        basis = bernstein(self.cell.dim, degree, self.cell.points)
        return moments @ np.linalg.inv(basis.T * self.cell.reference_weights @ basis)

    def value(self, expression, region):
        expression = (
            sp.S(expression)
            .replace(Named, sp.Id)
            .replace(saturation, lambda s: saturation(s).rewrite(sp.exp))
        )
        symbols = list(expression.free_symbols)
        modules = [{"if_positive": lambda c, a, b: np.where(c > 0, a, b)}, "numpy"]
        function = sp.lambdify(symbols, expression, modules, cse=True, docstring_limit=0)
        return function(*(self.leaf(symbol, region) for symbol in symbols)) + 0 * region.weights

    def leaf(self, symbol, region):
        if not isinstance(symbol, Terminal):
            return region.x[:, COORDINATES.index(symbol)] if symbol in COORDINATES else self.data[symbol.name]
        access, source = symbol.access, symbol.access.source
        if not symbol.is_field and not source.polynomial:
            return self.stored(source, region)[:, access.component]
        values, degree = self.data[source.name], source.space.degree if symbol.is_field else self.count - 1
        nodes = source.space.nodes if symbol.is_field else ""
        values = {"samples": self.projected, "dual": self.from_moments}.get(nodes, lambda v, _: v)(
            values, degree
        )
        values = np.einsum("cqn,cn->cq", region.basis(degree, access.derivative), values[:, access.component])
        return region.outside(values) * (-1 if access.derivative == "n" else 1) if access.exterior else values

    def stored(self, source, region):
        match source.name:
            case "normal":
                return region.normal
            case "is_interior":
                return 1.0 * region.is_interior[:, None]
            case "cell_volume":
                return self.volume[:, None, None]
            case "cell_size":
                return self.volume[:, None, None] ** (1 / region.dim)
            case "inverse_mass":
                return 1 / region.determinant[:, None]
            case "inverse_jacobian":
                return region.inverse.reshape(*region.weights.shape, -1).swapaxes(1, 2)
        values = self.data[source.name]
        if source.region == "cell":
            return values.reshape(len(values), source.components, -1)
        values = values.reshape(len(values), region.dim + 1, source.components, -1)
        values = np.broadcast_to(values, (*values.shape[:3], len(region.reference_weights)))
        return values.swapaxes(1, 2).reshape(len(values), source.components, -1)
