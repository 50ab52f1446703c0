"""A kernel as text, at each stage of the compiler."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Literal, get_args

import sympy as sp

from rheodg.codegen import library, toolchain
from rheodg.codegen.catalogue import user_form
from rheodg.codegen.errors import FormError
from rheodg.codegen.flux import Frame, Geometry, lower
from rheodg.codegen.form import REGIONS, Form
from rheodg.codegen.options import Options
from rheodg.codegen.recipe import FormRecipe
from rheodg.codegen.terminals import PHYSICAL, Field, Region, Terminal

Stage = Literal["form", "flux", "loopy", "c", "opencl", "cost"]
_DOMAINS = {"cell": "K", "face": "interior faces of K", "boundary": "boundary faces of K"}
_WIDTH = 110


def show(form: Form, stage: Stage, geometry: Geometry = "curved") -> str:
    """A form at one stage of the compiler: form, flux, loopy, c, opencl or cost."""
    if stage not in get_args(Stage):
        raise ValueError(f"There is no stage {stage!r}; choose from {', '.join(get_args(Stage))}.")
    if not isinstance(form, Form):
        raise FormError(f"Expected a Form, as in Form(cell=...), and got a {type(form).__name__}.")
    return show_recipe(FormRecipe(user_form, (form,)), stage, geometry)


def show_recipe(recipe: FormRecipe, stage: Stage, geometry: Geometry) -> str:
    form = recipe.form()
    form.check()
    options = Options(geometry, "double", toolchain.host().lanes("double"))
    if stage == "form":
        return "\n".join(_mathematics(form))
    if stage == "flux":
        return "\n".join(_fluxes(form, geometry))
    if stage == "loopy":
        from rheodg.codegen.compiler import write_program

        return str(write_program(recipe, options)[0].kernel())
    if stage == "opencl":
        options = replace(options, lanes=toolchain.OPENCL_LANES["double"], target="opencl")
    (entry,) = library.build([(recipe, options)], None)
    if stage != "cost":
        return entry.path.read_text(encoding="utf-8").rstrip()

    space, signature = (form.test or form.fields[0]).space, entry.signature
    dofs = space.components * (space.degree + 1) ** space.dim
    rows = [f"{recipe.name}: {space.dim}D, {geometry} cells of {dofs} DoFs, away from the boundary"]
    rows.append(f"{'':8}{'per DoF':>10}{'per cell':>12}")
    for name, total in (("flops", signature.flops), ("bytes", signature.bytes)):
        rows.append(f"{name:8}{total / dofs:10.1f}{total:12}")
    rows.append(f"\n{'argument':28}{'role':11}{'type':8}{'bytes a row and lane':>20}  row")
    for a in signature.arguments:
        size = prod(a.shape) * (8 if a.type == "double" else 4)
        rows.append(f"{a.name:28}{a.role:11}{a.type:8}{size:20}  {list(a.shape) or ''}".rstrip())
    return "\n".join(rows)


def _mathematics(form: Form) -> Iterator[str]:
    for field in form.fields:
        space = field.space
        yield (
            f"{field.name}: {'test function' if field.is_test else 'field'} in {space.dim}D, of degree "
            f"{space.degree}, with {space.components} component{'s' * (space.components > 1)}"
        )
    yield f"parameters: {', '.join(form.parameters) or 'none'}"
    yield f"{form.quadrature} Gauss points per direction on each cell K; ⁺ marks the other side of a face"
    for region in REGIONS:
        if (integrand := getattr(form, region)) != 0:
            yield f"\n∫ over {_DOMAINS[region]} of\n"
            yield from _typeset([(None, term) for term in sp.S(integrand).as_ordered_terms()])
        if stores := list(form.stored_in(region)):
            yield f"\nStored at the points of {_DOMAINS[region]}:\n"
            yield from _typeset(stores)


def _typeset(lines: list[tuple[Terminal | None, sp.Expr]]) -> Iterator[str]:
    """Terms of a sum, or equations. Long ones get names for the parts that they share."""
    values = [value.xreplace({t: _symbol(t) for t in value.atoms(Terminal)}) for _, value in lines]
    shared = []
    if max(map(sp.count_ops, values)) > 25:
        shared, values = sp.cse(values, sp.numbered_symbols("s", start=1), order="canonical")
    for number, ((target, _), value) in enumerate(zip(lines, values, strict=True)):
        yield _pretty(f"{_symbol(target)} =" if target else "+" if number else " ", value)
    if shared:
        yield "  where"
        yield from (_pretty(f"{sp.pretty(name, use_unicode=True)} =", value) for name, value in shared)


def _pretty(lead: str, value: sp.Expr) -> str:
    rows = sp.pretty(value, use_unicode=True, wrap_line=False, full_prec=False).splitlines()
    if max(map(len, rows)) > _WIDTH and len(rows) > 1:  # a terminal would tear the rows apart
        rows = [sp.sstr(value, full_prec=False)]
    middle = next((i for i, row in enumerate(rows) if not row.startswith(" ")), 0)
    text = "\n".join(f"  {lead if i == middle else ' ' * len(lead)} {row}" for i, row in enumerate(rows))
    return f"\n{text}\n" if len(rows) > 1 else text


def _symbol(terminal: Terminal) -> sp.Symbol:
    access, name = terminal.access, terminal.access.source.name
    name = {"normal": "n", "nu": "ν", "nu_face": "ν_face"}.get(name, name).replace("_", "‿")
    if access.source.components > 1:
        name += "".join("₀₁₂₃₄₅₆₇₈₉"[int(digit)] for digit in str(access.component))
    name += "⁺" * access.exterior
    if isinstance(access.source, Field) and (direction := access.derivative):
        name = f"∂{name}/∂{direction}" if direction in (*PHYSICAL, "n") else f"∂{name}"
    return sp.Symbol(name)


def _fluxes(form: Form, geometry: Geometry) -> Iterator[str]:
    yield "# flux[w] multiplies w, a value or reference derivative of the test function, at a quadrature point."
    yield "# xi, eta, zeta: the cell's axes; s, r: a face's; out: out of the cell; _plus: the other side."
    dim = form.fields[0].space.dim
    for region in REGIONS:
        flux = lower(form, Frame(dim, geometry, region))
        if flux.results:
            yield f"\n# {_title(region, geometry)}"
            yield from (f"{symbol} = {sp.sstr(value, full_prec=False)}" for symbol, value in flux.steps)
            for target, value in flux.results.items():
                name = f"flux[{target}]" if target.is_test else target
                yield f"{name} = {sp.sstr(value, full_prec=False)}"


def _title(region: Region, geometry: Geometry) -> str:
    title = {"cell": "In the cell", "face": "On an interior face", "boundary": "On a boundary face"}[region]
    return title + " normal to x; the others are alike" * (region != "cell" and geometry == "cartesian")
