"""The compiler's driver: form -> loop nest -> source. `build` takes it from there to a library."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from rheodg.codegen.kernels.cost import bytes_moved, flops
from rheodg.codegen.kernels.operators import action, diagonal
from rheodg.codegen.kernels.recipe import FormRecipe, Recipe
from rheodg.codegen.kernels.routines import ROUTINES
from rheodg.codegen.language.form import Form
from rheodg.codegen.lowering.convention import Signature
from rheodg.codegen.lowering.options import Options
from rheodg.codegen.lowering.program import Program
from rheodg.codegen.targets import c, opencl
from rheodg.codegen.targets.heading import heading


def generate(recipe: Recipe, options: Options) -> tuple[str, Signature]:
    with _without_garbage_collection():
        form = recipe.form() if isinstance(recipe, FormRecipe) else None
        program = write_program(recipe, form, options)
        text, group = (c.source(program), None) if options.target == "c" else opencl.source(program, options)
        signature = Signature(
            name=program.name,
            arguments=tuple(program.ordered_arguments),
            lanes=program.lanes,
            points=form.quadrature if form else 0,
            boundary_only=form is not None and form.boundary_only,
            flops=flops(program),
            bytes=bytes_moved(program),
            group=group,
        )
        return heading(recipe, options, form) + text, signature


def write_program(recipe: Recipe, form: Form | None, options: Options) -> Program:
    """The loop nest, in which the cell lowers the form to fluxes and integrates those."""
    if not isinstance(recipe, FormRecipe):
        return ROUTINES[recipe.routine](options, *recipe.arguments)
    assert form is not None
    form.check()
    if recipe.kind in ("action", "add"):
        return action(recipe.name, form, options, add=recipe.kind == "add")
    return diagonal(recipe.name, form, options, modal=recipe.kind == "modal_diagonal")


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Generating makes many small objects and few cycles, so searching for those would only cost time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
