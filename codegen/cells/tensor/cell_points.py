"""The cell part of a form's action, point by point. It hands the fluxes on a line to the sweep along it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import sympy as sp

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.contraction import line, runs, sweep
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.terminals import REFERENCE, Field, Terminal
from rheodg.codegen.lowering.flux import Flux
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import Array, Expression

Terms = list[tuple[np.ndarray, list[Expression]]]  # tables [point, test function], and fluxes at the points


def axis_of(terminal: Terminal) -> int | None:
    return REFERENCE.index(terminal.access.derivative) if terminal.access.derivative else None


class PointFluxes:
    """Stores the gradients, and turns them into fluxes point by point before any axis is integrated."""

    def __init__(self, place: CubePlace, flux: Flux, values: dict[Field, Array], started: set[int]) -> None:
        self.place, self.flux, self.values, self.grid = place, flux, values, (place.points,) * place.dim
        self.gradients: dict[Field, Array] = {}
        for field in sorted(values, key=lambda field: field.is_test):
            self._differentiate(field)
        if flux.results:
            self._points(started)

    def begin(self, axis: int) -> dict[int, Field]:
        """The components that have fluxes along the axis. Those with equal entries can share a loop."""
        tests = [t.access for t in self.flux.results if t.is_test and axis_of(t) == axis]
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
            for run in runs(t.access.component for t in needed if axis_of(t) == axis):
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
                if (axis := axis_of(symbol)) is None:
                    return self.values[field].at(symbol.access.component, *point)
                return self.gradients[field].at(axis, symbol.access.component, *point)

            for target, value in pointwise.evaluate(entry).items():
                is_integral = target.is_test and not target.access.derivative
                program.store(entry(target), value, add=is_integral and target.access.component in started)
                if is_integral:
                    started.add(target.access.component)
