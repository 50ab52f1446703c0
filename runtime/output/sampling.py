"""A flow's fields in the user's units, in whole cells and at single points."""

from weakref import WeakKeyDictionary

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.language.revolution import TURN
from rheodg.runtime.discretization.fields import Field
from rheodg.runtime.output.derived import Derived
from rheodg.runtime.output.locating import locate
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.flow import Flow

Values = dict[str, np.ndarray]  # name: [cell, component, ...]
# A flow's samplers share one, as sympy takes long to make it.
_DERIVED: WeakKeyDictionary[Flow, Derived] = WeakKeyDictionary()


class Sampler:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.grid = flow, flow.grid

    def derive(self, points: np.ndarray, gradient: np.ndarray, fields: Values) -> Values:
        """The law sees the carried fields within their ranges, as it does in the kernels."""
        if (flow := self.flow) not in _DERIVED:
            _DERIVED[flow] = Derived(flow.velocity.space, flow.problem.law, self.grid.is_axisymmetric)
        names = {scalar.symbol: scalar.name for scalar in flow.problem.scalars}
        carried = (
            fields[names[symbol]][:, 0].clip(*(flow.carried[end.name] for end in symbol.range))
            for symbol in _DERIVED[flow].carried
        )
        return _DERIVED[flow](points, flow.time, gradient, *carried)

    def in_cells(self, field: Field, slots: np.ndarray) -> np.ndarray:
        """[cell, component, coefficient...]"""
        grid, (batch, lane) = self.grid, np.divmod(slots, self.grid.lanes)
        batches = field.level().reshape(grid.batches, *grid.shape(field.space), grid.lanes)
        return field.unit * batches[batch, ..., lane]

    def over_radius(self, slots: np.ndarray) -> np.ndarray:
        """The velocity over the radius, as a polynomial: its quotient at the axis itself would be noise."""
        cell, velocity = self.grid.cell, self.flow.velocity
        degree, inside = velocity.space.degree, cell.rule(velocity.space.degree + 1)[0]
        values = cell.evaluate(self.in_cells(velocity, slots), degree, inside)
        return cell.project(values / self.grid.geometry.positions(slots, inside)[:, 1:], degree)

    def snapshot(self) -> Snapshot:
        cell, filled = self.grid.cell, self.grid.mesh.filled
        runs = self.grid.geometry.runs(len(filled)) or [slice(0)]
        parts = [self._on_lattice(filled[run]) for run in runs]
        fields = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        return Snapshot(
            self.flow.time, fields.pop("points"), fields, cell if isinstance(cell, Simplex) else None
        )

    def _on_lattice(self, slots: np.ndarray) -> dict[str, np.ndarray]:
        flow, geometry, cell = self.flow, self.grid.geometry, self.grid.cell
        coefficients = {name: self.in_cells(field, slots) for name, field in flow.fields.items()}
        degree, u = flow.velocity.space.degree, coefficients[flow.velocity.name]
        targets, inside = cell.lattice(degree), cell.rule(degree + 1)[0]
        values = {"points": geometry.positions(slots, targets)}
        for name, field in flow.fields.items():
            values[name] = cell.evaluate(coefficients[name], field.space.degree, targets)
        # The gradient is taken at the quadrature points, as a corner's Jacobian may be singular.
        inverse = geometry.jacobians(slots, inside)[0]
        slopes = (cell.evaluate(u, degree, inside, axis) for axis in range(cell.dim))
        gradient = np.sum([slope[:, :, None] * inverse[:, None, a] for a, slope in enumerate(slopes)], axis=0)
        gradient = cell.evaluate(cell.project(gradient, degree), degree, targets)
        if self.grid.is_axisymmetric:
            gradient = _around_axis(gradient, cell.evaluate(self.over_radius(slots), degree, targets))
        return values | self.derive(values["points"], gradient, values)


def _around_axis(gradient: np.ndarray, over_radius: np.ndarray) -> np.ndarray:
    """The 3D gradient [cell, component, coordinate, ...], from that in the section."""
    count = gradient.shape[1]
    whole = np.zeros((len(gradient), 3, 3, *gradient.shape[3:]))
    whole[:, :count, :2] = gradient
    whole[:, :, 2] = np.einsum("ij,cj...->ci...", np.array(TURN, float)[:, :count], over_radius)
    return whole


class Probes:
    """At a point that several cells share, a value is the mean of theirs."""

    def __init__(self, sampler: Sampler, points: np.ndarray) -> None:
        grid, self._sampler = sampler.grid, sampler
        hits = self._hits = locate(grid.geometry, points)
        self._positions = points[hits.points]
        counts = grid.total(np.bincount(hits.points, minlength=len(points)))
        self.is_inside = counts > 0
        self._counts = np.where(self.is_inside, counts, np.nan)[:, None]
        self._bases = {}  # by degree: [hit, function, value and then each derivative]
        for degree in {field.space.degree for field in sampler.flow.fields.values()}:
            basis = grid.cell.basis_at(degree, hits.reference)
            basis[:, 1:] = hits.inverse_jacobians.swapaxes(1, 2) @ basis[:, 1:]
            self._bases[degree] = basis.swapaxes(1, 2)

    def __call__(self) -> dict[str, np.ndarray]:
        """Each field, and the viscosity `nu`: [point] for a scalar, else [point, component]."""
        sampler, flow = self._sampler, self._sampler.flow
        widths = {name: field.space.components for name, field in flow.fields.items()} | {"nu": 1}
        sums = np.zeros((len(self._counts), sum(widths.values())))
        if len(slots := self._hits.slots):
            jets = {name: self._jet(sampler.in_cells(f, slots), f) for name, f in flow.fields.items()}
            gradient = jets["velocity"][:, :, 1:]
            if flow.grid.is_axisymmetric:
                over_radius = self._jet(sampler.over_radius(slots), flow.velocity)
                gradient = _around_axis(gradient, over_radius[:, :, 0])
            values = {name: jet[:, :, 0] for name, jet in jets.items()}
            nu = sampler.derive(self._positions, gradient, values)["viscosity"]
            np.add.at(sums, self._hits.points, np.hstack([*values.values(), nu]))
        means = np.split(flow.grid.total(sums) / self._counts, np.cumsum(list(widths.values()))[:-1], axis=1)
        return {name: mean[:, 0] if mean.shape[1] == 1 else mean for name, mean in zip(widths, means)}

    def _jet(self, values: np.ndarray, field: Field) -> np.ndarray:
        """[hit, component, value and then each derivative], of coefficients in the field's space."""
        return values.reshape(*values.shape[:2], -1) @ self._bases[field.space.degree]
