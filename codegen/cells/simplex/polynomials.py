"""Where a kernel finds the coefficients of a field's values and derivatives, in a cell or on a face."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.cells.sums import combination
from rheodg.codegen.language.terminals import OUTWARD, REFERENCE, TANGENTIAL, Access, Field, Terminal
from rheodg.codegen.lowering.program import Array, Expression, Program
from rheodg.codegen.lowering.reduction import Basis


def tabulate(cell: Simplex, basis: Basis, points: np.ndarray) -> np.ndarray:
    """[point, coefficient]. A derivative's coefficients are differences that lack the degree."""
    if basis.kind == "slope":
        return basis.degree * cell.bernstein(basis.degree - 1, points)
    return (cell.duals if basis.kind == "dual" else cell.bernstein)(basis.degree, points)


@dataclass(frozen=True)
class Polynomials:
    """`arrays` are [component][coefficient], by field and by whether they are the other cell's.

    Those of the other cell are in the face's frame already.
    """

    program: Program
    cell: Simplex
    arrays: dict[tuple[Field, bool], Array]
    face: Expression = None

    @property
    def region(self) -> Simplex:
        return self.cell if self.face is None else self.cell.face

    def count(self, basis: Basis) -> int:
        return self.region.shape(basis.degree - (basis.kind == "slope"))[0]

    def each(self, basis: Basis) -> Iterator[tuple[Expression, "Coefficient"]]:
        """A loop, even over three: unrolled, a kernel outgrows the processor's cache of instructions."""
        with self.program.loop("i", range(self.count(basis))) as i:
            yield i, Coefficient(self, basis, i)


class Coefficient:
    """The same one of all polynomials of a basis."""

    def __init__(self, polynomials: Polynomials, basis: Basis, index: Expression) -> None:
        self.polynomials, self.basis, self.index = polynomials, basis, index
        self._places: dict[tuple[int, bool], Expression] = {}

    def read(self, terminal: Terminal) -> Expression:
        ends = self._ends(terminal.access)
        return combination(ends.values(), [self._entry(terminal.access, vertex) for vertex in ends])

    def add(self, fluxes: dict[Terminal, Expression]) -> None:
        """The transpose of `read`."""
        program, shares = self.polynomials.program, defaultdict(list)
        for test, flux in fluxes.items():
            flux = program.let(f"flux_{test.name}", flux) if test.access.derivative else flux
            for vertex, sign in self._ends(test.access).items():
                shares[test.along(""), vertex].append((sign, flux))
        for (test, vertex), terms in shares.items():
            program.store(self._entry(test.access, vertex), combination(*zip(*terms)), add=True)

    def _ends(self, access: Access) -> dict[int, int]:
        """The vertices at the ends of the edge that a derivative runs along, with their signs."""
        if not access.derivative:
            return {0: 1}
        if access.derivative == OUTWARD:
            return {0: 1, self.polynomials.cell.dim: -1}
        return {
            1 + (REFERENCE if access.derivative in REFERENCE else TANGENTIAL).index(access.derivative): 1,
            0: -1,
        }

    def _entry(self, access: Access, vertex: int) -> Expression:
        assert isinstance(access.source, Field)
        key = vertex, self.polynomials.face is not None and not access.exterior
        if key not in self._places:
            self._places[key] = self._place(*key)
        return self.polynomials.arrays[access.source, access.exterior].at(access.component, self._places[key])

    def _place(self, vertex: int, is_turned: bool) -> Expression:
        of, (degree, kind) = self.polynomials, self.basis
        if kind != "slope" and not is_turned:
            return self.index
        places = of.cell.raised(degree) if kind == "slope" else np.arange(of.count(self.basis))[:, None]
        if is_turned:
            turned = of.cell.turned(degree)[:, places[: of.count(self.basis)]]
            entry = of.program.table(f"face_{kind}_places_{degree}", turned).at(of.face, self.index, vertex)
        elif isinstance(self.index, int):
            return int(places[self.index, vertex])
        else:
            entry = of.program.table(f"slope_places_{degree}", places).at(self.index, vertex)
        return of.program.let("place", entry, integer=True)
