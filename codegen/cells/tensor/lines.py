"""The cell part of a form's action on Cartesian cells, line by line."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pymbolic.primitives as p
import sympy as sp

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.cell_points import Terms, axis_of
from rheodg.codegen.cells.tensor.contraction import contract, line, sweep
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.terminals import REFERENCE, Field, Stored, Terminal, terminals
from rheodg.codegen.lowering.flux import WEIGHT, Flux
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import Array, Expression

Part = tuple[int, int]  # an axis, and a component of the test function


def split_by_axis(flux: Flux, dim: int) -> dict[Part, Flux]:
    """A Cartesian cell's flux in parts for `LineFluxes`. Empty if that would repeat too much of the work."""
    functions = [value.atoms(sp.Function, sp.Pow, sp.Max, sp.Min) for value in flux.results.values()]
    if not all(test.is_test for test in flux.results) or not all(
        node.is_Pow and node.exp.is_Integer and node.exp > 0 for nodes in functions for node in nodes
    ):
        return {}
    results: dict[Part, dict[Terminal, sp.Expr]] = defaultdict(dict)
    for test, value in flux.results.items():
        # A component's own axis reads its values anyway, and has no shear to find.
        tested_along, own = axis_of(test), test.access.component % dim
        for axis, term in _terms_by_axis(value, own) if tested_along is None else [(tested_along, value)]:
            results[axis, test.access.component][test] = term
    parts = _sharing(dict(sorted(results.items())))
    sweeps = {
        (axis, t, component if axis_of(t) == axis else None)
        for (axis, component), part in parts.items()
        for t in part.inputs
        if t.access.derivative
    }
    has_derivatives = any(terminal.access.derivative for terminal in (*flux.inputs, *flux.results))
    return parts if has_derivatives and len(sweeps) <= 2 * len({t for _, t, _ in sweeps}) else {}


def _sharing(results: dict[Part, dict[Terminal, sp.Expr]]) -> dict[Part, Flux]:
    """What several parts need, such as a shear stress, is found by the first and stored for the others."""
    products = {
        part: {
            node: core for value in found.values() for node in value.atoms(sp.Mul) if (core := _core(node))
        }
        for part, found in results.items()
    }
    users = Counter(core for cores in products.values() for core in set(cores.values()))
    names: dict[sp.Expr, Terminal] = {}
    parts = {}
    for part, cores in products.items():
        shared = {node: core for node, core in cores.items() if users[core] > 1}
        new = sorted(set(shared.values()) - set(names), key=sp.default_sort_key)
        for core in new:
            names[core] = Stored(f"shared_flux_{len(names)}", "cell").value
        rules = {node: node / core * names[core] for node, core in shared.items()}
        fluxes = {test: value.xreplace(rules) for test, value in results[part].items()}
        parts[part] = Flux(tuple((names[c], c) for c in new), fluxes | {names[c]: names[c] for c in new})
    return parts


def _core(product: sp.Mul) -> sp.Expr | None:
    """The factors that change from point to point, if they differentiate along several axes."""
    core = sp.Mul(*(factor for factor in product.args if any(t.varies for t in terminals(factor))))
    return core if len(_axes_in(core)) > 1 and not core.has(WEIGHT) else None


def _terms_by_axis(value: sp.Expr, default: int) -> Iterator[tuple[int, sp.Expr]]:
    """A sum times some factors, in parts that differentiate along one axis each where they can.

    Terms without a derivative go to the `default` axis.
    """
    *factors, total = sorted(sp.Mul.make_args(value), key=lambda f: (bool(_axes_in(f)), f.is_Add))
    terms = defaultdict(list)
    for term in sp.Add.make_args(total):
        terms[min(_axes_in(term), default=default)].append(term)
    for axis in sorted(terms):
        yield axis, sp.Mul(*factors, sp.Add(*terms[axis]))


def _axes_in(value: sp.Expr) -> set[int]:
    return {axis for axis in map(axis_of, terminals(value)) if axis is not None}


def _commutes(flux: Flux, axis: int) -> bool:
    """Whether the only derivative is one along the axis, times a constant, against another.

    The two sweeps are then one, with the product of their tables.
    """
    slopes = [terminal for terminal in flux.inputs if terminal.access.derivative]
    if flux.steps or len(slopes) != 1 or axis_of(slopes[0]) != axis:
        return False
    return all(
        not any(t.varies for t in terminals(value / slopes[0]))
        if axis_of(test) == axis
        else not value.has(*slopes)
        for test, value in flux.results.items()
    )


class LineFluxes:
    """Differentiates along a line and finds its fluxes in registers. Only other derivatives are stored."""

    def __init__(self, place: CubePlace, parts: dict[Part, Flux], values: dict[Field, Array]) -> None:
        self.place, self.parts, self.values = place, parts, values
        self.crossing: dict[int, list[Terminal]] = defaultdict(list)
        for (axis, _), flux in parts.items():
            found = self.crossing[axis]
            found += [t for t in flux.inputs if axis_of(t) not in (None, axis) and t not in found]
        self.rows = self._assign_rows()
        if count := max((max(rows.values(), default=-1) + 1 for rows in self.rows.values()), default=0):
            place.program.label("Derivatives across an axis, and fluxes that axes share: [row][point]")
            self.kept = place.program.scratch("kept", (count, *(place.points,) * place.dim))

    def _assign_rows(self) -> dict[Part, dict[Terminal, int]]:
        """Where each part finds and leaves what is kept. A row is free again after its last reader."""
        rows: dict[Part, dict[Terminal, int]] = {}
        held: dict[Terminal, int] = {}

        def hold(kept: Iterable[Terminal]) -> None:
            for terminal in kept:
                held.setdefault(terminal, min(set(range(len(held) + 1)) - set(held.values())))

        for part, flux in self.parts.items():
            if not any(axis == part[0] for axis, _ in rows):
                hold(self.crossing[part[0]])
            rows[part] = dict(held)
            later = [(p, f) for p, f in self.parts.items() if p > part]
            needed = {t for p, f in later for t in f.inputs if p[0] == part[0] or not t.is_field}
            held = {terminal: row for terminal, row in held.items() if terminal in needed}
            hold(terminal for terminal, _ in flux.steps)
            rows[part] |= held
        return rows

    def begin(self, axis: int) -> dict[int, Part]:
        parts = {part[1]: part for part in self.parts if part[0] == axis}
        for terminal in self.crossing[axis]:
            self.place.program.label(f"Axis {axis}: the cross derivative {terminal}")
            along, row = REFERENCE.index(terminal.access.derivative), self.rows[min(parts.values())][terminal]
            slopes = tables.collocation_slopes(self.place.points)
            sweep(self.place.program, slopes, along, self._values(terminal), self.kept.part(row))
        return parts

    def prepare(self, part: Part) -> None:
        self._pointwise = Pointwise(self.place.program, self.parts[part])
        self._pointwise.prepare(self.place.load)

    def fluxes(self, part: Part, axis: int, c: Expression, others: tuple) -> Terms:
        program, flux, points = self.place.program, self.parts[part], self.place.points
        on_line = {terminal: line(self.kept.part(r), axis, others) for terminal, r in self.rows[part].items()}
        slopes, is_late = tables.collocation_slopes(points), _commutes(flux, axis)
        for terminal in flux.inputs:
            if terminal.is_field and terminal not in on_line and self._pointwise.reads(terminal):
                on_line[terminal] = line(self._values(terminal), axis, others)
                if terminal.access.derivative and not is_late:
                    on_line[terminal] = contract(program, slopes, [on_line[terminal]])
        # The weights along the line go into the tables, or into the fluxes of values.
        known = {WEIGHT: program.let("line_weight", replace(self.place, point=others).load(WEIGHT))}
        weights, found = tables.gauss(points)[1], defaultdict(list)
        for i in range(points):
            place = replace(self.place, point=(*others[:axis], i, *others[axis:]))

            def entry(symbol: sp.Symbol, i: int = i, place: CubePlace = place) -> Expression:
                return on_line[symbol][i] if symbol in on_line else place.load(symbol)

            for target, value in self._pointwise.evaluate(entry, known).items():
                if target.is_test and not target.access.derivative:  # left to the last, to spare registers
                    found[target].append(p.flattened_product((float(weights[i]), value)))
                elif target.is_test:
                    found[target].append(program.let(f"flux_{target.name}", value))
                else:
                    program.store(entry(target), value)
        tested = (slopes.T if is_late else np.eye(points)) * weights @ slopes
        return [
            (tested if test.access.derivative else np.ones(points), fluxes) for test, fluxes in found.items()
        ]

    def _values(self, terminal: Terminal) -> Array:
        assert isinstance(terminal.access.source, Field)
        return self.values[terminal.access.source].part(terminal.access.component)
