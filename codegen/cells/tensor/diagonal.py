"""A form's diagonal on cubes, in any tensor-product basis.

Each pair of a test and a trial derivative has a coefficient at the quadrature points, which is integrated
against the products of their one-dimensional tables, axis by axis.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pymbolic.primitives as p

from rheodg.codegen.cells.pairs import Orders, pairs
from rheodg.codegen.cells.place import Place
from rheodg.codegen.cells.tensor import tables
from rheodg.codegen.cells.tensor.groups import lower_all
from rheodg.codegen.cells.tensor.place import CubePlace
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import OUTWARD, REFERENCE, TANGENTIAL
from rheodg.codegen.lowering.flux import Flux
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.pointwise import Pointwise
from rheodg.codegen.lowering.program import Array, Expression, Program


def add_diagonal(batch: Place, form: Form, options: Options, result: Array, modal: bool) -> None:
    """In the basis of `tables.modes` if `modal`, else in the test function's own."""
    assert form.test is not None
    space, points = form.test.space, form.quadrature
    dim, count = space.dim, space.degree + 1
    program, place = batch.program, CubePlace.of(batch)
    cell, groups = lower_all(form, options)

    nodes, basis = tables.nodes(space.nodes, count), tables.modes(count) if modal else np.eye(count)
    at, ends = tables.gauss(points)[0], np.array([0.0, 1.0])
    inside = _products(tables.values(nodes, at) @ basis, tables.slopes(nodes, at) @ basis)
    outward = _products(tables.values(nodes, ends) @ basis, tables.slopes(nodes, ends) @ basis * [[-1], [1]])
    products = program.table("products", inside)

    def coefficients_at(place: Place, flux: Flux, terms: list[Orders], store: Array, add: bool) -> None:
        pointwise = Pointwise(program, flux)
        pointwise.prepare(place.load)
        with program.loops("ijk", store.shape[2:]) as point:
            values = pointwise.evaluate(replace(place, point=point).load)
            for key in values if add else [(orders, c) for orders in terms for c in range(space.components)]:
                program.store(store.at(terms.index(key[0]), key[1], *point), values.get(key, 0.0), add)

    program.label("The cell: coefficients [pair of derivatives][component][point], then their integrals")
    flux = pairs(cell, REFERENCE[:dim])
    terms = sorted({orders for orders, _ in flux.results})
    store = program.scratch("coefficients", (len(terms), space.components, *(points,) * dim))
    coefficients_at(place, flux, terms, store, add=False)
    orders = program.table("cell_orders", np.array(terms))
    with program.loops(("term", "c"), store.shape[:2]) as (term, c):
        _integrate(program, products, orders.part(term), store.part(term, c), result.part(c))

    for group in (group for group in groups if group.has_terms):
        program.label(f"Faces {group.faces.start} to {group.faces.stop - 1}")
        interior, boundary = (
            pairs(f, (*TANGENTIAL[: dim - 1], OUTWARD)) for f in (group.interior, group.boundary)
        )
        terms = sorted({orders for orders, _ in interior.results | boundary.results})
        orders = program.table(f"face_orders_{group.faces.start}", np.array(terms))
        with program.loop("face", group.faces) as face:
            place = replace(place, face=face, side=p.Remainder(face, 2))
            store = program.scratch(
                "face_coefficients", (len(terms), space.components, *(points,) * (dim - 1))
            )
            coefficients_at(place, interior, terms, store, add=False)
            row = program.let("boundary_row", place.topology("boundary_row"), integer=True)
            with program.when(row, ">=", 0, share=0):
                coefficients_at(replace(place, boundary_row=row), boundary, terms, store, add=True)
            with program.loops(("term", "c"), store.shape[:2]) as (term, c):
                on_face = program.scratch("on_face", (count,) * (dim - 1))
                _integrate(program, products, orders.part(term), store.part(term, c), on_face, add=False)
                across = program.table("end_products", outward).part(orders.at(term, dim - 1), place.side)
                for axis in group.axes:
                    along = program.when(p.FloorDiv(face, 2), "==", axis, share=1 / len(group.axes))
                    with along, program.loops("ijk", result.shape[1:]) as i:
                        value = across.at(i[axis]) * on_face.at(*i[:axis], *i[axis + 1 :])
                        program.store(result.at(c, *i), value, add=True)


def _products(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """[derivatives, point, function]"""
    return np.array([a * b for a, b in combinations_with_replacement((values, slopes), 2)])


def _integrate(
    program: Program, products: Array, orders: Array, source: Array, target: Array, add: bool = True
) -> None:
    dim = len(source.shape)
    for axis in range(dim):
        shape = (*target.shape[: axis + 1], *source.shape[axis + 1 :])
        partial = target if axis == dim - 1 else program.scratch("partial", shape)
        table = products.part(program.let("order", orders.at(axis), integer=True))
        with program.loops("ijk", shape) as i:
            entries: list[Expression] = [
                table.at(q, i[axis]) * source.at(*i[:axis], q, *i[axis + 1 :])
                for q in range(source.shape[axis])
            ]
            program.store(partial.at(*i), p.Sum(tuple(entries)), add and axis == dim - 1)
        source = partial
