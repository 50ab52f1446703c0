"""A form's diagonal on simplices: each pair of derivatives has a coefficient, and a table of products."""

from dataclasses import replace
from math import factorial

import numpy as np
import pymbolic.primitives as p

from rheodg.codegen.cells.pairs import Orders, pairs
from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.simplex.dense import multiply
from rheodg.codegen.cells.simplex.reference import Simplex
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import OUTWARD, REFERENCE, TANGENTIAL, Region, Stored
from rheodg.codegen.lowering.flux import Frame, lower
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import Array
from rheodg.codegen.lowering.reduction import straightened


def add_diagonal(place: Place, form: Form, options: Options, result: Array, modal: bool) -> None:
    assert form.test is not None and not modal
    space, cell, is_straight = form.test.space, Simplex(form.dimension), options.geometry == "simplex"
    program, batch = place.program, place.batch

    def at_points(source: Stored) -> Array:
        table = cell.bernstein(form.quadrature - 1, cell.rule(form.quadrature)[0])
        field = program.argument(source.name, "field", (source.components, table.shape[1]))
        values = program.scratch(f"{source.name}_values", (source.components, len(table)))
        multiply(program, "values_at_points", table, field.part(batch), values)
        return values

    def integrate(region: Region, place: Place) -> None:
        directions = REFERENCE[: cell.dim] if region == "cell" else (*TANGENTIAL[: cell.dim - 1], OUTWARD)
        flux = lower(form, Frame(cell.dim, options.geometry, region))
        flux = pairs(flux.map(straightened) if is_straight else flux, directions)
        if not (terms := sorted({orders for orders, _ in flux.results})):
            return
        program.label(f"The {region}: products [pair of derivatives] of each function at each point")
        table = _products(cell, space.degree, form.quadrature, terms, region != "cell", is_straight)
        products = program.table(f"{region}_products", table).part(0 if region == "cell" else place.face)
        sources = dict.fromkeys(terminal.access.source for terminal in flux.inputs)
        sampled: dict[object, Array] = {
            s: at_points(s) for s in sources if isinstance(s, Stored) and s.polynomial
        }
        rows = {
            t: sampled[t.access.source].part(t.access.component)
            for t in flux.inputs
            if t.access.source in sampled
        }
        pointwise = Pointwise(program, flux)
        pointwise.prepare(place.load)
        with program.loop("q", range(table.shape[1])) as q:
            load = replace(place, point=(q,)).load
            values = pointwise.evaluate(lambda symbol: rows[symbol].at(q) if symbol in rows else load(symbol))
            factors = {key: program.let("coefficient", value) for key, value in values.items()}
            with program.loop("i", range(table.shape[2])) as i:
                for c in sorted({c for _, c in factors}):
                    parts = (
                        products.at(q, i, terms.index(o)) * f for (o, own), f in factors.items() if own == c
                    )
                    program.store(result.at(c, i), p.Sum(tuple(parts)), add=True)

    integrate("cell", place)
    if form.face != 0 or form.boundary != 0:
        with program.loop("face", range(cell.faces)) as face:
            integrate("face", place := replace(place, face=face))
            with program.when(row := place.index("boundary_row"), ">=", 0, share=0):
                integrate("boundary", replace(place, boundary_row=row))


def _products(
    cell: Simplex, degree: int, count: int, terms: list[Orders], on_faces: bool, weighted: bool
) -> np.ndarray:
    """[face or the one cell, point, function, term]"""
    region, tables = cell.face if on_faces else cell, []
    points, weights = region.rule(count)
    for face in range(cell.faces if on_faces else 1):
        jet = cell.basis_at(degree, cell.on_face(face, points) if on_faces else points)
        slopes = (cell.face_axes(face) @ jet[:, 1:] if on_faces else jet[:, 1:]).swapaxes(0, 1)
        factors = ([*np.repeat(slopes, orders, axis=0), jet[:, 0], jet[:, 0]] for orders in terms)
        tables.append(np.stack([first * second for first, second, *_ in factors], axis=-1))
    return np.array(tables) * (factorial(region.dim) * weights[:, None, None] if weighted else 1)
