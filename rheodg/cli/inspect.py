import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rheodg.case.limits import MAX_DEGREE, MAX_SIMPLEX_DEGREE
from rheodg.codegen.lowering.options import Geometry, Schedule
from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    import sympy as sp

DEFAULT_LAW = "carreau"
LawName = Annotated[
    str | None,
    typer.Option("--law", metavar="LAW", help=f"A name, or a formula in shear_rate. Default: {DEFAULT_LAW}."),
]
ScheduleName = Annotated[
    Schedule | None,
    typer.Option(help="Of OpenCL: a work-item for each cell, or for GPUs a work-group for some cells."),
]


def inspect(
    name: Annotated[str | None, typer.Argument(metavar="[FORM]", help="Leave it out for a list.")] = None,
    dim: Annotated[int, typer.Option(metavar="D", min=2, max=3, help="The dimension.")] = 3,
    degree: Annotated[
        int, typer.Option(metavar="K", min=1, max=MAX_DEGREE, help="The polynomial degree.")
    ] = 3,
    law: LawName = None,
    geometry: Annotated[Geometry, typer.Option(help="The kind of cells.")] = "curved",
    stage: Annotated[
        Literal["form", "flux", "loopy", "c", "opencl", "schedule", "cost"],
        typer.Option(help="Of the compiler. schedule: the loop nest at each transformation for a GPU."),
    ] = "form",
    schedule: ScheduleName = None,
    step: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --stage schedule: one transformation, in full.")
    ] = None,
) -> None:
    """Show one form at one stage of the compiler, or list the forms."""
    from rheodg.case.messages import suggest
    from rheodg.codegen.inspection import catalogue
    from rheodg.codegen.inspection.errors import NoSuchStep
    from rheodg.codegen.inspection.stages import show_recipe

    forms = catalogue.FORMS
    if name is None:
        print("\n".join(f"{form:<{max(map(len, forms))}}  {catalogue.summary(form)}" for form in forms))
        return
    if name not in forms:
        raise InputError(f"There is no form {name!r}; {suggest(name, forms)}")
    for flag, value, its_stage in (("schedule", schedule, "opencl"), ("step", step, "schedule")):
        if value and stage != its_stage:
            raise InputError(f"--{flag} is for --stage {its_stage}. Give that too, or drop it.")
    check_degree(degree, geometry)
    formula = law_formula(law or DEFAULT_LAW, dim)
    recipe = catalogue.bundled_recipe(name, dim, degree, formula, geometry)
    try:
        text = show_recipe(recipe, stage, geometry, schedule or "cells", step)
    except NoSuchStep as error:
        raise InputError(f"--step: {error}") from None
    if law and not catalogue.takes_law(name):
        print(f"{name} is the same for every law: the form `viscosity` stores {formula}.", file=sys.stderr)
    sys.stdout.flush()
    sys.stdout.buffer.write(f"{text}\n".encode())  # mathematics needs UTF-8, whatever the locale


def check_degree(degree: int, geometry: Geometry) -> None:
    if geometry.endswith("simplex") and degree > MAX_SIMPLEX_DEGREE:
        raise InputError(
            f"--degree: triangles and tetrahedra go up to {MAX_SIMPLEX_DEGREE}. For {degree}, a case splits "
            "them: give --geometry curved."
        )


def law_formula(law: str, dim: int) -> "sp.Expr":
    from rheodg.case.expressions import parse_law
    from rheodg.case.messages import suggest
    from rheodg.codegen.forms.laws import LAWS, formula
    from rheodg.codegen.forms.laws.law import Law
    from rheodg.codegen.language.symbols import COORDINATES

    if law.lower() in LAWS:
        return formula(law.lower())
    if law.replace("-", "").replace("_", "").isalpha():
        raise InputError(f"--law: there is no law {law!r}; {suggest(law, LAWS)}")
    try:
        expression = parse_law(law, {})
    except InputError as error:
        raise InputError(f"--law: {error}") from None
    if expression.has(*COORDINATES[dim:]):
        raise InputError("--law: depends on z, but --dim is 2; use x and y only")
    return Law.from_expression(expression).formula
