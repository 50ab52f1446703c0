"""A kernel as text, at each stage of the compiler."""

import re
from collections.abc import Iterator, Sequence
from math import prod
from typing import Literal, get_args

import sympy as sp
from sympy.printing.pretty.pretty import PrettyPrinter
from sympy.printing.pretty.stringpict import prettyForm

from rheodg.codegen.build import library, toolchain
from rheodg.codegen.cells.cell import Cell
from rheodg.codegen.cells.references import cell_of
from rheodg.codegen.kernels.recipe import FormRecipe, user_recipe
from rheodg.codegen.language.form import REGIONS, Form
from rheodg.codegen.language.operators import Named
from rheodg.codegen.language.terminals import PHYSICAL, Field, Region, Terminal
from rheodg.codegen.lowering.flux import Flux, Frame, lower
from rheodg.codegen.lowering.options import Geometry, GroupOptions, Schedule
from rheodg.codegen.lowering.reduction import integrals

Stage = Literal["form", "flux", "loopy", "c", "opencl", "schedule", "cost"]
_DOMAINS = {"cell": "K", "face": "interior faces of K", "boundary": "boundary faces of K"}
_WIDTH = 110


def show(form: Form, stage: Stage, geometry: Geometry = "curved") -> str:
    """A form at one stage of the compiler: form, flux, loopy, c, opencl, schedule or cost."""
    if stage not in get_args(Stage):
        raise ValueError(f"There is no stage {stage!r}; choose from {', '.join(get_args(Stage))}.")
    if geometry not in get_args(Geometry):
        raise ValueError(f"There is no geometry {geometry!r}; choose from {', '.join(get_args(Geometry))}.")
    return show_recipe(user_recipe(form), stage, geometry)


def show_recipe(
    recipe: FormRecipe,
    stage: Stage,
    geometry: Geometry,
    schedule: Schedule = "cells",
    step: str | None = None,
) -> str:
    """`schedule` is that of the stage opencl, and `step` the one transformation that `schedule` shows."""
    form = recipe.form()
    form.check()
    options = toolchain.options_for(None if stage == "opencl" else toolchain.host(), geometry)
    cell = cell_of(options, form.dimension)
    if stage == "form":
        return re.sub(r"\n{3,}", "\n\n", "\n".join(_mathematics(form, cell))).rstrip()
    if stage == "flux":
        return "\n".join((_simplex_fluxes if options.is_simplex else _fluxes)(form, geometry))
    if stage == "schedule" or (stage, schedule) == ("opencl", "groups"):
        degree = max((field.space.degree for field in form.fields), default=form.quadrature - 1)
        options = GroupOptions.like(options, prod(cell.shape(degree)))
    if stage in ("loopy", "schedule"):
        from rheodg.codegen.compiler import write_program
        from rheodg.codegen.inspection.transformations import nests

        program = write_program(recipe, form, options)
        return nests(program, options, step) if isinstance(options, GroupOptions) else str(program.kernel())
    (entry,) = library.build([(recipe, options)], None)
    if stage != "cost":
        return entry.path.read_text(encoding="utf-8").rstrip()

    signature = entry.signature
    spaces = [(f.space.components, f.space.degree) for f in form.fields] or [(1, form.quadrature - 1)]
    dofs = max(components * prod(cell.shape(degree)) for components, degree in spaces)
    rows = [f"{recipe.name}: {form.dimension}D, {geometry} cells of {dofs} DoFs, away from the boundary"]
    rows.append(f"{'':8}{'per DoF':>10}{'per cell':>12}")
    for name, total in (("flops", signature.flops), ("bytes", signature.bytes)):
        rows.append(f"{name:8}{total / dofs:10.1f}{total:12}")
    rows.append(f"\n{'argument':28}{'role':11}{'type':8}{'bytes a row and lane':>20}  row")
    for a in signature.arguments:
        rows.append(f"{a.name:28}{a.role:11}{a.type:8}{a.row_bytes:20}  {list(a.shape) or ''}".rstrip())
    return "\n".join(rows)


def _mathematics(form: Form, cell: Cell) -> Iterator[str]:
    for field in form.fields:
        space = field.space
        yield (
            f"{field.name}: {'test function' if field.is_test else 'field'} in {space.dim}D, of degree "
            f"{space.degree}, with {space.components} component{'s' * (space.components > 1)}"
        )
    yield f"parameters: {', '.join(form.parameters) or 'none'}"
    yield f"{cell.rule_name(form.quadrature)} on each cell K; ⁺ marks the other side of a face"
    for region in REGIONS:
        if (integrand := getattr(form, region)) != 0:
            yield f"\n∫ over {_DOMAINS[region]} of\n"
            yield from _typeset([(None, term) for term in sp.S(integrand).as_ordered_terms()])
        if stores := list(form.stored_in(region)):
            yield f"\nStored at the points of {_DOMAINS[region]}:\n"
            yield from _typeset(stores)


def _typeset(lines: Sequence[tuple[Terminal | None, sp.Expr]]) -> Iterator[str]:
    """Terms of a sum, or equations. Long ones get names for the parts that they share."""
    values = sp.Tuple(*(value for _, value in lines))
    values = values.xreplace({terminal: _symbol(terminal) for terminal in values.atoms(Terminal)})
    names: dict[sp.Expr, sp.Symbol] = {}
    for node in sorted(values.atoms(Named), key=lambda node: ("⁺" in str(node), str(node))):
        name = type(node).__name__ + "⁺" * ("⁺" in str(node))
        names[node] = sp.Symbol(name + "'" * sum(str(taken).rstrip("'") == name for taken in names.values()))
    parts, values = [(name, node.args[0]) for node, name in names.items()], list(values.xreplace(names))
    if max(map(sp.count_ops, values)) > 25:
        shared, values = sp.cse(values, sp.numbered_symbols("s", start=1), order="canonical")
        parts += shared
    for number, ((target, _), value) in enumerate(zip(lines, values, strict=True)):
        yield _pretty(f"{_symbol(target)} =" if target else "+" if number else " ", value)
    if parts:
        yield "  where"
        yield from (_pretty(f"{name} =", value) for name, value in parts)


class _Printer(PrettyPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, bold_name: bool = False) -> prettyForm:
        return prettyForm(symbol.name)  # sympy would make a subscript of what follows an underscore

    def _print_if_positive(self, choice: sp.Function) -> prettyForm:
        condition, positive, other = choice.args
        return self._print(sp.Piecewise((positive, sp.Gt(condition, 0, evaluate=False)), (other, True)))


def _pretty(lead: str, value: sp.Expr) -> str:
    squared = [power for power in value.atoms(sp.Pow) if power.base.is_Symbol and "/" in power.base.name]
    value = value.xreplace({power: sp.Symbol(f"({power.base})") ** power.exp for power in squared})
    was_unicode = sp.pprint_use_unicode(True)
    try:
        picture = _Printer({"use_unicode": True, "full_prec": False})._print(value)
    finally:
        sp.pprint_use_unicode(was_unicode)
    rows, middle = picture.picture, picture.baseline
    if picture.width() > _WIDTH and len(rows) > 1:  # a terminal would tear the rows apart
        rows, middle = [sp.sstr(value, full_prec=False)], 0
    text = "\n".join(
        f"  {lead if i == middle else ' ' * len(lead)} {row}".rstrip() for i, row in enumerate(rows)
    )
    return f"\n{text}\n" if len(rows) > 1 else text


def _symbol(terminal: Terminal) -> sp.Symbol:
    access, name = terminal.access, terminal.access.source.name
    name = {"normal": "n", "nu": "ν", "nu_face": "ν_face"}.get(name, name)
    if access.source.components > 1:
        name += "".join("₀₁₂₃₄₅₆₇₈₉"[int(digit)] for digit in str(access.component))
    name += "⁺" * access.exterior
    if isinstance(access.source, Field) and (direction := access.derivative):
        name = f"∂{name}/∂{direction}" if direction in (*PHYSICAL, "n") else f"∂{name}"
    return sp.Symbol(name)


def _fluxes(form: Form, geometry: Geometry) -> Iterator[str]:
    yield "# flux[w] multiplies w, the test function's value or reference derivative, at a Gauss point."
    yield "# xi, eta, zeta: the cell's axes; s, r: a face's; out: out of the cell; _plus: the other side."
    dim = form.dimension
    for region in REGIONS:
        flux = lower(form, Frame(dim, geometry, region))
        if flux.results:
            yield f"\n# {_title(region, geometry)}"
            yield from _equations(flux)


def _simplex_fluxes(form: Form, geometry: Geometry) -> Iterator[str]:
    yield "# flux[w] multiplies w, the test function's value or reference derivative. _plus: the other side."
    yield "# xi, eta, zeta: the cell's axes; s, r: a face's; out: from the opposite vertex to the face."
    for region in REGIONS:
        for part in integrals(form, Frame(form.dimension, geometry, region)):
            stages = [(f"on the coefficients of {lines.basis.kind}s", lines.flux) for lines in part.trial]
            stages += [("at the quadrature points", part.points)] if part.points else []
            stages += [(f"on the integrals against {lines.basis.kind}s", lines.flux) for lines in part.test]
            for where, flux in (stage for stage in stages if stage[1].results):
                yield f"\n# {_title(region, geometry)}, {where}"
                yield from _equations(flux)


def _equations(flux: Flux) -> Iterator[str]:
    yield from (f"{symbol} = {sp.sstr(value, full_prec=False)}" for symbol, value in flux.steps)
    for target, value in flux.results.items():
        name = f"flux[{target}]" if target.is_test else target
        yield f"{name} = {sp.sstr(value, full_prec=False)}"


def _title(region: Region, geometry: Geometry) -> str:
    title = {"cell": "In the cell", "face": "On an interior face", "boundary": "On a boundary face"}[region]
    return title + " normal to x; the others are alike" * (region != "cell" and geometry == "cartesian")
