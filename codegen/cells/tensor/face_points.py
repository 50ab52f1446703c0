"""The work on one face: from traces to the fluxes of the test functions' values and outward derivatives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import sympy as sp

from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.contraction import contract, line, lines_along, runs
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.terminals import OUTWARD, TANGENTIAL, Access, Field, Terminal
from rheodg.codegen.lowering.flux import Flux, coefficients, is_linear
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import Array, Expression

Sides = dict[tuple[Field, bool], Array]  # by field, and by whether they belong to the other cell


def trace_kind(terminal: Terminal) -> int:
    """The trace that a terminal comes from: 0 for values and tangential derivatives, 1 for outward ones."""
    return int(terminal.access.derivative == OUTWARD)


def trace_kinds(field: Field, terminals: Iterable[Terminal]) -> dict[int, tuple[int, ...]]:
    """For each component, which of its own traces these terminals come from."""
    kinds = defaultdict(set)
    for terminal in terminals:
        if terminal.access.source == field and not terminal.access.exterior:
            kinds[terminal.access.component].add(trace_kind(terminal))
    return {component: tuple(sorted(found)) for component, found in kinds.items()}


def trace_shape(field: Field, kinds: dict[int, tuple[int, ...]], grid: tuple[int, ...]) -> tuple[int, ...]:
    return 1 + max(map(max, kinds.values())), field.components, *grid


def alike(traits: dict[int, tuple]) -> list[tuple[range, tuple]]:
    """Runs of components that have the same traits, so that one loop serves each."""
    members = defaultdict(list)
    for component, trait in sorted(traits.items()):
        members[trait].append(component)
    return [(run, trait) for trait, components in members.items() for run in runs(components)]


class FacePoints:
    """`traces` are [kind][component][point]. `tested` has the (kind, component) of each flux to write.

    With `adds`, the fluxes are added to those that are there.
    """

    def __init__(
        self, place: CubePlace, flux: Flux, traces: Sides, tested: set[tuple[int, int]], adds: bool = False
    ) -> None:
        self.place, self.program, self.traces, self.tested = place, place.program, traces, tested
        self.flux, self.summed = _with_sides_summed(flux)
        self.flux, self.is_mirrored = _with_fluxes_shared(self.flux)
        self.grid, self.slopes = (place.points,) * (place.dim - 1), tables.collocation_slopes(place.points)
        self.tangential: Sides = {}
        self.adds = adds

    def write(self) -> None:
        inputs, tests = _tangential(self.flux.inputs), _tangential(self.flux.results)
        self._allocate([*inputs, *tests])
        self._differentiate([terminal for terminal in inputs if terminal not in self.summed])
        self._differentiate(self.summed, both_sides=True)
        if self.flux.results or self.tested:
            self._points()
        if tests:
            self.program.label("Integrate along the face")
        for key, axis, c in self._along_face(tests):
            sides = (key, (key[0], True)) if self.is_mirrored else (key,)
            with lines_along(self.program, self.grid, axis) as others:
                fluxes = line(self.tangential[key].part(axis, c), axis, others)
                targets = [line(self.traces[side].part(0, c), axis, others) for side in sides]
                for value, *entries in zip(contract(self.program, self.slopes.T, [fluxes]), *targets):
                    for entry in entries:
                        self.program.store(entry, value, add=True)

    def _allocate(self, terminals: Iterable[Terminal]) -> None:
        """Fluxes overwrite derivatives if those fit."""
        spare: list[Array] = []
        for field, exterior in dict.fromkeys(map(_side_of, terminals)):
            if not self.tangential:
                self.program.label("Derivatives along the face, and their fluxes: [axis][component][point]")
            shape = (len(self.grid), field.components, *self.grid)
            if fitting := [array for array in spare if field.is_test and array.shape == shape]:
                spare.remove(array := fitting[0])
            else:
                name = ("fluxes" if field.is_test else field.name) + "_exterior" * exterior + "_tangential"
                array = self.program.scratch(name, shape)
                spare += [] if field.is_test else [array]
            self.tangential[field, exterior] = array

    def _along_face(self, terminals: list[Terminal]) -> Iterator[tuple[tuple[Field, bool], int, Expression]]:
        """Loops over the components of each field and side that is differentiated along each axis."""
        needs: dict[tuple[Field, bool], dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for terminal in terminals:
            needs[_side_of(terminal)][TANGENTIAL.index(terminal.access.derivative)].add(
                terminal.access.component
            )
        for key, axes in needs.items():
            for axis, components in sorted(axes.items()):
                for run in runs(components):
                    with self.program.loop("c", run) as c:
                        yield key, axis, c

    def _differentiate(self, terminals: list[Terminal], both_sides: bool = False) -> None:
        program = self.program
        if terminals:
            program.label("Derivatives along the face" + ", of the sum of both sides" * both_sides)
        for key, axis, c in self._along_face(terminals):
            with lines_along(program, self.grid, axis) as others:
                values = line(self.traces[key].part(0, c), axis, others)
                if both_sides:
                    theirs = line(self.traces[key[0], True].part(0, c), axis, others)
                    values = [program.let("both", own + other) for own, other in zip(values, theirs)]
                targets = line(self.tangential[key].part(axis, c), axis, others)
                for target, value in zip(targets, contract(program, self.slopes, [values]), strict=True):
                    program.store(target, value)

    def _points(self) -> None:
        program = self.program
        program.label("The face's quadrature points")
        pointwise = Pointwise(program, _values_first(self.flux))
        pointwise.prepare(self.place.load)
        with program.loops("pq", self.grid) as point:
            entry = partial(self._entry, replace(self.place, point=point))
            fluxes = pointwise.evaluate(entry)
            for field, exterior in (key for key in self.traces if key[0].is_test and not self.adds):
                for kind, c in sorted(self.tested):
                    fluxes.setdefault(Terminal(Access(field, c, OUTWARD * kind, exterior)), 0.0)
            for target, value in fluxes.items():
                is_trace = target.is_test and target.access.derivative not in TANGENTIAL
                program.store(entry(target), value, add=self.adds and is_trace)

    def _entry(self, place: CubePlace, symbol: sp.Symbol) -> Expression:
        if not (isinstance(symbol, Terminal) and symbol.is_field):
            return place.load(symbol)
        access = symbol.access
        if access.derivative in TANGENTIAL:
            array = self.tangential[_side_of(symbol)].part(TANGENTIAL.index(access.derivative))
        else:
            array = self.traces[_side_of(symbol)].part(trace_kind(symbol))
        return array.at(access.component, *place.point)


def _side_of(terminal: Terminal) -> tuple[Field, bool]:
    assert isinstance(terminal.access.source, Field)
    return terminal.access.source, terminal.access.exterior


def _tangential(terminals: Iterable[Terminal]) -> list[Terminal]:
    return [terminal for terminal in terminals if terminal.access.derivative in TANGENTIAL]


def _values_first(flux: Flux) -> Flux:
    """The fluxes of values take the most inputs. Once they are done, the rest needs few registers."""

    def rank(target: Terminal) -> tuple[bool, int, str]:
        return bool(target.access.derivative), target.access.component, target.access.derivative

    return Flux(flux.steps, {target: flux.results[target] for target in sorted(flux.results, key=rank)})


def _with_fluxes_shared(flux: Flux) -> tuple[Flux, bool]:
    """Lets the fluxes along the face stand for the other cell's too, if those are the same."""
    along = {test: flux.results[test] for test in _tangential(flux.results)}
    theirs = {Terminal(replace(t.access, exterior=False)): v for t, v in along.items() if t.access.exterior}
    if not theirs or theirs != {test: value for test, value in along.items() if not test.access.exterior}:
        return flux, False
    kept = {t: value for t, value in flux.results.items() if not (t in along and t.access.exterior)}
    return Flux(flux.steps, kept), True


def _with_sides_summed(flux: Flux) -> tuple[Flux, list[Terminal]]:
    """Lets a derivative along the face stand for its sum over both sides, if nothing else of them counts."""
    theirs = [terminal for terminal in _tangential(flux.inputs) if terminal.access.exterior]
    own = [Terminal(replace(terminal.access, exterior=False)) for terminal in theirs]
    if (
        flux.steps
        or not theirs
        or not all(is_linear(value, {*own, *theirs}) for value in flux.results.values())
    ):
        return flux, []
    for value in flux.results.values():
        factors = coefficients(value, own + theirs)
        if any(factors.get(mine) != factors.get(other) for mine, other in zip(own, theirs, strict=True)):
            return flux, []
    zeros = dict.fromkeys(theirs, sp.S.Zero)
    return Flux((), {target: value.xreplace(zeros) for target, value in flux.results.items()}), own
