"""The compiler's driver: form -> fluxes -> sum-factorized loopy program -> source."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from rheodg.codegen.convention import Signature
from rheodg.codegen.cost import bytes_moved, flops
from rheodg.codegen.form import Form
from rheodg.codegen.heading import heading
from rheodg.codegen.kernels.action import action
from rheodg.codegen.kernels.diagonal import diagonal
from rheodg.codegen.kernels.simplex import action as simplex_action
from rheodg.codegen.kernels.simplex import diagonal as simplex_diagonal
from rheodg.codegen.options import Options
from rheodg.codegen.program import Program
from rheodg.codegen.recipe import FormRecipe, Recipe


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


def write_program(recipe: Recipe, options: Options) -> tuple[Program, Form | None]:
    if not isinstance(recipe, FormRecipe):
        module = import_module(f"rheodg.codegen.kernels.{recipe.path.partition('.')[0]}")
        return getattr(module, recipe.name)(options, *recipe.arguments), None
    form = recipe.form()
    form.check()
    if recipe.kind in ("action", "add"):
        write = simplex_action.action if options.is_simplex else action
        return write(recipe.name, form, options, add=recipe.kind == "add"), form
    if options.is_simplex:
        return simplex_diagonal.diagonal(recipe.name, form, options), form
    return diagonal(recipe.name, form, options, modal=recipe.kind == "modal_diagonal"), form


@_without_garbage_collection()
def generate(recipe: Recipe, options: Options) -> tuple[str, Signature]:
    program, form = write_program(recipe, options)
    target = import_module(f"rheodg.codegen.targets.{options.target}")
    signature = Signature(
        name=program.name,
        arguments=tuple(program.ordered_arguments),
        lanes=program.lanes,
        points=form.quadrature if form else 0,
        boundary_only=form is not None and form.boundary_only,
        flops=flops(program),
        bytes=bytes_moved(program),
    )
    return heading(recipe, options, form) + target.source(program), signature
