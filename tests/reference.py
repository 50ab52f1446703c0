"""The method in plain numpy: dense bases, exterior states written out, neighbours found by position.

It shares no code with rheodg. Of a coarse mesh it reads the nodes and the names of the boundary faces.
Arrays are [component, cell, point] or [component, cell, face, point]; a scalar has one component.
"""

from functools import cache, cached_property, reduce
from itertools import product

import numpy as np
from numpy.polynomial import polynomial
from scipy.spatial import KDTree
from scipy.special import roots_jacobi, roots_legendre


def gauss(count):
    points, weights = roots_legendre(count)
    return (points + 1) / 2, weights / 2


def lobatto(count):
    return np.array([0, *((roots_jacobi(count - 2, 1, 1)[0] + 1) / 2 if count > 2 else []), 1])


def grid(lines):
    return np.array(list(product(*lines)))


def basis(nodes, points):
    """Values [point, function] and reference gradients [axis, point, function] of Lagrange polynomials."""
    monomials = np.linalg.inv(polynomial.polyvander(nodes, len(nodes) - 1))

    def table(differentiated):
        factors = [
            polynomial.polyval(x, polynomial.polyder(monomials, int(axis == differentiated))).T
            for axis, x in enumerate(points.T)
        ]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(points), -1), factors)

    return table(None), np.array([table(axis) for axis in range(points.shape[1])])


def dot(a, b):
    return (a * b).sum(axis=0, keepdims=True)


def times(matrix, vector):
    return (matrix * vector).sum(axis=1)


def outer(a, b):
    return a[:, None] * b


def transposed(matrix):
    return matrix.swapaxes(0, 1)


def twice_strain(gradient):
    return gradient + transposed(gradient)


def trace(matrix):
    return np.trace(matrix)[None]


def curl(gradient):
    """In 2D a scalar stands for the third component of a vector."""
    full = np.zeros((3, 3, *gradient.shape[2:]))
    rows, dim = gradient.shape[:2]
    full[slice(2, 3) if rows == 1 else slice(rows), :dim] = gradient
    result = np.array([full[i - 1, i - 2] - full[i - 2, i - 1] for i in range(3)])
    return result[2:] if rows == 2 else result[:dim]


class Mesh:
    """Refined cells are numbered by their coarse cell, then by their position in it along each axis."""

    def __init__(self, coarse, refine, periods):
        self.dim, count = coarse.nodes.shape[-1], 2**refine
        self.nodes = np.linspace(0, 1, coarse.nodes.shape[1])
        corners, points = grid([range(count)] * self.dim), grid([self.nodes] * self.dim)
        tables = np.array([basis(self.nodes, (corner + points) / count)[0] for corner in corners])
        shapes = tables @ coarse.nodes.reshape(len(coarse.nodes), 1, -1, self.dim)
        self.shapes = shapes.reshape(-1, len(points), self.dim)
        self.cells, self.periods = len(self.shapes), np.reshape(periods, (-1, self.dim))
        self.names = np.repeat(np.array(coarse.boundary_names)[coarse.boundary], len(corners), axis=0)


class Points:
    """The same reference points in each cell. Fields are [component, cell, node]."""

    def __init__(self, mesh, points, shape):
        self.dim, self.shape, self.points = mesh.dim, (mesh.cells, *shape), points
        values, slopes = basis(mesh.nodes, points)
        self.x = self._shaped(np.einsum("qn,cni->icq", values, mesh.shapes))
        jacobian = np.einsum("aqn,cni->cqia", slopes, mesh.shapes)
        self._inverse = np.linalg.inv(jacobian)
        self.inverse_jacobian = self._shaped(self._inverse.transpose(2, 3, 0, 1))
        self.determinant = np.linalg.det(jacobian).reshape(self.shape)
        self._tables = cache(self._tabulate)

    def _shaped(self, values):
        return values.reshape(*values.shape[:-2], *self.shape)

    def _tabulate(self, functions, family):
        values, slopes = basis(family(round(functions ** (1 / self.dim))), self.points)
        return values, np.einsum("cqaj,aqn->jcqn", self._inverse, slopes)

    def __call__(self, field, family=None):
        """Values and gradients. The nodes are Gauss points unless `family` gives others."""
        values, gradients = self._tables(field.shape[-1], family or _gauss_nodes)
        return self._shaped(field @ values.T), self._shaped(np.einsum("jcqn,icn->ijcq", gradients, field))

    def test(self, degree, with_value=None, with_gradient=None, family=None):
        """The integrals of v . with_value + grad v : with_gradient."""
        values, gradients = self._tables((degree + 1) ** self.dim, family or _gauss_nodes)
        result, flat = 0, self._inverse.shape[:2]
        if with_value is not None:
            result += (with_value * self.weights).reshape(-1, *flat) @ values
        if with_gradient is not None:
            weighted = (with_gradient * self.weights).reshape(-1, self.dim, *flat)
            result += np.einsum("jcqn,ijcq->icn", gradients, weighted)
        return result

    def integral(self, values):
        return (values * self.weights).sum(axis=-1, keepdims=True)


def _gauss_nodes(count):
    return gauss(count)[0]


class Cells(Points):
    def __init__(self, mesh, count):
        points, weights = (grid([line] * mesh.dim) for line in gauss(count))
        super().__init__(mesh, points, (len(points),))
        self.weights = self.determinant * weights.prod(axis=1)


class Faces(Points):
    def __init__(self, mesh, count):
        (line, weights), dim = gauss(count), mesh.dim
        faces = list(product(range(dim), (0, 1)))
        points = [grid([[side] if a == axis else line for a in range(dim)]) for axis, side in faces]
        super().__init__(mesh, np.concatenate(points), (len(faces), len(points[0])))
        outward = [(2 * s - 1) * self.inverse_jacobian[a, :, :, f] for f, (a, s) in enumerate(faces)]
        length = np.linalg.norm(outward, axis=1).swapaxes(0, 1)
        self.n = np.stack(outward, axis=2) / length
        self.weights = self.determinant * length * grid([weights] * (dim - 1)).prod(axis=1)

        x = self.x.reshape(dim, -1).T
        tree, self._twin = KDTree(x), np.arange(len(x))
        for shift in (0, *mesh.periods, *-mesh.periods):
            for found in tree.query(x + shift, k=2, distance_upper_bound=1e-9)[1].T:
                is_twin = (found < len(x)) & (found != np.arange(len(x)))
                self._twin[is_twin] = found[is_twin]
        self.is_interior = (self._twin != np.arange(len(x))).reshape(self.shape)
        self.names = np.where(self.is_interior, "", mesh.names[..., None])
        self.neighbour = self.across(np.broadcast_to(np.arange(mesh.cells)[:, None, None], self.shape))[
            ..., 0
        ]

    def across(self, values):
        """From the other side; on the boundary, from this one."""
        return values.reshape(*values.shape[:-3], -1)[..., self._twin].reshape(values.shape)

    def exterior(self, values, dirichlet, neumann, symmetry):
        kinds = [["velocity", "wall"], ["traction", "outflow", "stabilized"], ["symmetry"]]
        chosen = [np.isin(self.names, names) for names in kinds]
        return np.select(chosen, [dirichlet, neumann, symmetry], self.across(values))


class Method:
    """`data(name, x)` is the given velocity, traction or pressure; None stands for zeros.

    Boundaries are named for their kind. `outflow` is do-nothing, and `stabilized` damps backflow too.
    """

    def __init__(self, mesh, degree, data=None):
        self.k, self.dim, self.data = degree, mesh.dim, data
        self.rule = cache(lambda count: (Cells(mesh, count), Faces(mesh, count)))
        cells, faces = self.cells, self.faces = self.rule(degree + 1)
        self.volume = cells.integral(1)
        own = faces.integral(np.where(faces.is_interior, 0.5, 1)).sum(axis=1) / self.volume
        self.tau_e = np.maximum(own, own[faces.neighbour, 0])[..., None]

    def given(self, name, faces):
        if self.data is None:
            return 0
        takers = {"velocity": ["velocity"], "traction": ["traction"]}
        takers["pressure"] = ["traction", "outflow", "stabilized"]
        return self.data(name, faces.x) * np.isin(faces.names, takers[name])

    def u_plus(self, faces, u):
        mirrored = u - 2 * dot(u, faces.n) * faces.n
        return faces.exterior(u, 2 * self.given("velocity", faces) - u, u, mirrored)

    def p_plus(self, faces, p):
        return faces.exterior(p, p, 2 * self.given("pressure", faces) - p, p)

    def mass(self, u):
        return self.cells.test(self.k, self.cells(u)[0])

    def laplace(self, field):
        (cells, faces), degree = self.rule(self.k), self.k - 1
        (p, gradient), n = faces(field), faces.n
        jump, tau = p - self.p_plus(faces, p), (degree + 1) ** 2 * self.tau_e
        mean = (gradient + faces.exterior(gradient, -gradient, gradient, -gradient)) / 2
        on_faces = faces.test(degree, times(mean, n) - tau * jump, outer(jump / 2, n))
        return cells.test(degree, None, cells(field)[1]) - on_faces

    def viscosity(self, field, law):
        """In the cells and on the faces. `law` takes the shear rate and the position."""

        def at(points):
            strain = twice_strain(points(field)[1]) / 2
            return law(np.sqrt(2 * (strain**2).sum(axis=(0, 1))), points.x)[None]

        own = at(self.faces)
        return at(self.cells), 2 / (1 / own + 1 / self.faces.across(own))

    def viscous_flux(self, field, nu_face, grip=1):
        faces, n = self.faces, self.faces.n
        u, gradient = faces(field)
        jump, t = u - self.u_plus(faces, u), nu_face * times(twice_strain(gradient), n)
        do_nothing = np.isin(faces.names, ["outflow", "stabilized"])
        along = times(transposed(gradient), n) - trace(gradient) * n
        h = np.where(do_nothing, nu_face * along, self.given("traction", faces))
        t_plus = faces.exterior(-t, t, 2 * h - t, -t + 2 * dot(t, n) * n)  # the neighbour's normal is -n
        return (t + t_plus) / 2 - grip * nu_face * (self.k + 1) ** 2 * self.tau_e * (jump + dot(jump, n) * n)

    def viscous(self, field, nu, nu_face):
        cells, faces, u = self.cells, self.faces, self.faces(field)[0]
        symmetrizing = twice_strain(outer(nu_face * (u - self.u_plus(faces, u)) / 2, faces.n))
        on_faces = faces.test(self.k, self.viscous_flux(field, nu_face), symmetrizing)
        return cells.test(self.k, None, nu * twice_strain(cells(field)[1])) - on_faces

    def gradient(self, field):
        cells, faces = self.cells, self.faces
        p = faces(field)[0]
        on_faces = faces.test(self.k, (p - self.p_plus(faces, p)) * faces.n / 2)
        return cells.test(self.k, cells(field)[1][0]) - on_faces

    def divergence(self, field):
        cells, faces = self.cells, self.faces
        u = faces(field)[0]
        on_faces = faces.test(self.k - 1, dot(u + self.u_plus(faces, u), faces.n) / 2)
        return on_faces - cells.test(self.k - 1, None, cells(field)[0][None])

    def face_speed(self, field, mirrored=False, count=None):
        faces = self.rule(count or self.k + 1)[1]
        w = faces(field)[0]
        return dot(w + (self.u_plus(faces, w) if mirrored else faces.across(w)), faces.n) / 2

    def convection(self, field, transport, mirrored, skew=False, count=None):
        cells, faces = self.rule(count or self.k + 1)
        a, u = self.face_speed(transport, mirrored, count), faces(field)[0]
        u_plus, w, (inside, gradient) = self.u_plus(faces, u), cells(transport)[0], cells(field)
        backflow = (faces.names == "stabilized") * np.maximum(-a, 0) * u
        if skew:
            in_cells = cells.test(self.k, times(gradient, w), -outer(inside, w)) / 2
            return in_cells + faces.test(self.k, (a * u_plus + abs(a) * (u - u_plus)) / 2 + backflow)
        in_cells = cells.test(self.k, times(gradient, w))
        return in_cells + faces.test(self.k, np.maximum(-a, 0) * (u - u_plus) + backflow)

    def mean_speed(self, field):
        return self.cells.integral(np.linalg.norm(self.cells(field)[0], axis=0)[None]) / self.volume

    def penalty_parameters(self, speed):
        on_faces = (speed[:, :, None] + speed[:, self.faces.neighbour]) / 2
        return speed * self.volume ** (1 / self.dim) / (self.k + 1), on_faces

    def penalty(self, field, tau_d, tau_c):
        cells, faces = self.cells, self.faces
        u, identity = faces(field)[0], np.eye(self.dim)[:, :, None, None]
        on_faces = faces.test(self.k, tau_c * dot(u - self.u_plus(faces, u), faces.n) * faces.n)
        return cells.test(self.k, None, tau_d * trace(cells(field)[1]) * identity) + on_faces

    def stress_correction(self, points, field, nu):
        return 2 * times(transposed(points(field)[1]), points(nu)[1][0])

    def pressure_flux(self, field, nu, vorticity, mass, corrected):
        faces = self.faces
        flux = -mass * self.given("velocity", faces) - curl(faces(vorticity, lobatto)[1])
        return self._through_closed_faces(flux + (not corrected) * self.stress_correction(faces, field, nu))

    def convective_pressure_flux(self, field):
        u, gradient = self.faces(field)
        return self._through_closed_faces(times(gradient, u))

    def _through_closed_faces(self, flux):
        is_closed = np.isin(self.faces.names, ["velocity", "wall", "symmetry"])
        return self.faces.test(self.k - 1, is_closed * dot(flux, self.faces.n))

    def within_cells(self, operator, field):
        """Each cell's response to its own values, of a linear operator."""
        return sum(chosen * operator(chosen * field) for chosen in self._colours)

    def diagonal(self, operator, shape, modes):
        """Of a linear operator on fields of this shape, in the products of the modes [node, mode]."""
        result, functions = np.zeros(shape), reduce(np.kron, [modes] * self.dim).T
        for component, mode in np.ndindex(shape[0], shape[2]):
            field = np.zeros(shape)
            field[component] = functions[mode]
            result[..., mode] += (field * self.within_cells(operator, field)).sum(axis=-1)
        return result

    @cached_property
    def _colours(self):
        """Masks [cell, 1] of cells that do not touch."""
        colours = np.full(len(self.faces.neighbour), -1)
        for cell, neighbours in enumerate(self.faces.neighbour):
            colours[cell] = min(set(range(2 * self.dim + 1)) - set(colours[neighbours]))
        return [colours[:, None] == colour for colour in range(colours.max() + 1)]
