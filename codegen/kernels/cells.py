"""The cell part of a form's action, in two ways. Both hand the fluxes on a line to the sweep along it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from rheodg.codegen import tables
from rheodg.codegen.contraction import contract, line, runs, sweep
from rheodg.codegen.flux import WEIGHT, Flux
from rheodg.codegen.kernels.batch import Place
from rheodg.codegen.pointwise import Pointwise
from rheodg.codegen.program import Array, Expression
from rheodg.codegen.terminals import REFERENCE, Field, Terminal, terminals

Part = tuple[int, int]  # an axis, and a component of the test function
Terms = list[tuple[np.ndarray, list[Expression]]]  # tables [point, test function], and fluxes at the points


def _axis_of(terminal: Terminal) -> int | None:
    return REFERENCE.index(terminal.access.derivative) if terminal.access.derivative else None


class PointFluxes:
    """Stores the gradients, and turns them into fluxes point by point before any axis is integrated."""

    def __init__(self, place: Place, flux: Flux, values: dict[Field, Array], started: set[int]) -> None:
        self.place, self.flux, self.values, self.grid = place, flux, values, (place.points,) * place.dim
        self.gradients: dict[Field, Array] = {}
        for field in sorted(values, key=lambda field: field.is_test):
            self._differentiate(field)
        if flux.results:
            self._points(started)

    def begin(self, axis: int) -> dict[int, Field]:
        """The components that have fluxes along the axis. Those with equal entries can share a loop."""
        tests = [t.access for t in self.flux.results if t.is_test and _axis_of(t) == axis]
        return {access.component: access.source for access in tests if isinstance(access.source, Field)}

    def prepare(self, test: Field) -> None:
        """Writes what comes before the loop over lines: here, nothing."""

    def fluxes(self, test: Field, axis: int, c: Expression, others: tuple) -> Terms:
        return [
            (
                tables.collocation_slopes(self.place.points),
                line(self.gradients[test].part(axis, c), axis, others),
            )
        ]

    def _differentiate(self, field: Field) -> None:
        program, shape = self.place.program, (self.place.dim, field.components, *self.grid)
        needed = [t for t in (*self.flux.inputs, *self.flux.results) if t.access.source == field]
        if not any(terminal.access.derivative for terminal in needed):
            return
        if field.is_test:  # fluxes overwrite a gradient if that fits, which halves the working set
            fitting = [array for array in self.gradients.values() if array.shape == shape]
            self.gradients[field] = fitting[0] if fitting else program.scratch("cell_fluxes", shape)
            return
        program.label(f"The reference gradient of {field.name}: [axis][component][point]")
        gradient = self.gradients[field] = program.scratch(f"{field.name}_gradient", shape)
        axes = defaultdict(list)
        for axis in range(self.place.dim):
            for run in runs(t.access.component for t in needed if _axis_of(t) == axis):
                axes[run].append(axis)
        for run in axes:
            with program.loop("c", run) as c:
                for axis in axes[run]:
                    source, target = self.values[field].part(c), gradient.part(axis, c)
                    sweep(program, tables.collocation_slopes(self.place.points), axis, source, target)

    def _points(self, started: set[int]) -> None:
        program = self.place.program
        program.label("The cell's quadrature points")
        pointwise = Pointwise(program, self.flux)
        pointwise.prepare(self.place.load)
        with program.loops("ijk", self.grid) as point:
            place = replace(self.place, point=point)

            def entry(symbol: sp.Symbol) -> Expression:
                if not (isinstance(symbol, Terminal) and isinstance(field := symbol.access.source, Field)):
                    return place.load(symbol)
                if (axis := _axis_of(symbol)) is None:
                    return self.values[field].at(symbol.access.component, *point)
                return self.gradients[field].at(axis, symbol.access.component, *point)

            for target, value in pointwise.evaluate(entry).items():
                is_integral = target.is_test and not target.access.derivative
                program.store(entry(target), value, add=is_integral and target.access.component in started)
                if is_integral:
                    started.add(target.access.component)


def split_by_axis(flux: Flux) -> dict[Part, Flux]:
    """A Cartesian cell's flux in parts for `LineFluxes`. Empty if that would repeat too much of the work."""
    functions = [value.atoms(sp.Function, sp.Pow, sp.Max, sp.Min) for value in flux.results.values()]
    if not all(test.is_test for test in flux.results) or not all(
        node.is_Pow and node.exp.is_Integer and node.exp > 0 for nodes in functions for node in nodes
    ):
        return {}
    results: dict[Part, dict[Terminal, sp.Expr]] = defaultdict(dict)
    for test, value in flux.results.items():
        tested_along = _axis_of(test)
        for axis, term in _terms_by_axis(value) if tested_along is None else [(tested_along, value)]:
            results[axis, test.access.component][test] = term
    parts = {part: Flux((), found) for part, found in results.items()}
    sweeps = {
        (axis, t, component if _axis_of(t) == axis else None)
        for (axis, component), part in parts.items()
        for t in part.inputs
        if t.access.derivative
    }
    has_derivatives = any(terminal.access.derivative for terminal in (*flux.inputs, *flux.results))
    return parts if has_derivatives and len(sweeps) <= 2 * len({t for _, t, _ in sweeps}) else {}


def _terms_by_axis(value: sp.Expr) -> Iterator[tuple[int, sp.Expr]]:
    """A sum times some factors, in parts that differentiate along one axis each where they can."""
    *factors, total = sorted(sp.Mul.make_args(value), key=lambda f: (bool(_axes_in(f)), f.is_Add))
    terms = defaultdict(list)
    for term in sp.Add.make_args(total):
        terms[min(_axes_in(term), default=0)].append(term)
    for axis in sorted(terms):
        yield axis, sp.Mul(*factors, sp.Add(*terms[axis]))


def _axes_in(value: sp.Expr) -> set[int]:
    return {axis for axis in map(_axis_of, terminals(value)) if axis is not None}


class LineFluxes:
    """Differentiates along a line and finds its fluxes in registers. Only other derivatives are stored."""

    def __init__(self, place: Place, parts: dict[Part, Flux], values: dict[Field, Array]) -> None:
        self.place, self.parts, self.values = place, parts, values
        self.crossing: dict[int, list[Terminal]] = defaultdict(list)
        for (axis, _), flux in sorted(parts.items()):
            found = self.crossing[axis]
            found += [t for t in flux.inputs if _axis_of(t) not in (None, axis) and t not in found]
        if count := max(map(len, self.crossing.values())):
            place.program.label("Derivatives across the axis whose turn it is: [derivative][point]")
            self.stored = place.program.scratch("cross_derivatives", (count, *(place.points,) * place.dim))

    def begin(self, axis: int) -> dict[int, Part]:
        for number, terminal in enumerate(self.crossing[axis]):
            self.place.program.label(f"Axis {axis}: the cross derivative {terminal}")
            along, slopes = (
                REFERENCE.index(terminal.access.derivative),
                tables.collocation_slopes(self.place.points),
            )
            sweep(self.place.program, slopes, along, self._values(terminal), self.stored.part(number))
        return {part[1]: part for part in self.parts if part[0] == axis}

    def prepare(self, part: Part) -> None:
        self._pointwise = Pointwise(self.place.program, self.parts[part])
        self._pointwise.prepare(self.place.load)

    def fluxes(self, part: Part, axis: int, c: Expression, others: tuple) -> Terms:
        program, flux, points = self.place.program, self.parts[part], self.place.points
        on_line: dict[sp.Basic, list[Expression]] = {}
        for terminal in flux.inputs:
            if terminal in self.crossing[axis]:
                on_line[terminal] = line(self.stored.part(self.crossing[axis].index(terminal)), axis, others)
            elif terminal.is_field:
                on_line[terminal] = line(self._values(terminal), axis, others)
                if terminal.access.derivative:
                    on_line[terminal] = contract(
                        program, tables.collocation_slopes(points), [on_line[terminal]]
                    )
        # The weights along the line go into the tables.
        known = {WEIGHT: program.let("line_weight", replace(self.place, point=others).load(WEIGHT))}
        weights, found = tables.gauss(points)[1], defaultdict(list)
        for i in range(points):
            place = replace(self.place, point=(*others[:axis], i, *others[axis:]))

            def entry(symbol: sp.Symbol, i: int = i, place: Place = place) -> Expression:
                return on_line[symbol][i] if symbol in on_line else place.load(symbol)

            for test, value in self._pointwise.evaluate(entry, known).items():
                found[test].append(program.let(f"flux_{test.name}", value))
        slopes = weights[:, None] * tables.collocation_slopes(points)
        return [(slopes if test.access.derivative else weights, fluxes) for test, fluxes in found.items()]

    def _values(self, terminal: Terminal) -> Array:
        assert isinstance(terminal.access.source, Field)
        return self.values[terminal.access.source].part(terminal.access.component)
