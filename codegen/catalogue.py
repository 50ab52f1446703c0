"""The bundled forms by name: each function in `forms` that makes a Form from a space and plain choices."""

import inspect
import pkgutil
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module

import sympy as sp

from rheodg.codegen import forms
from rheodg.codegen.errors import FormError
from rheodg.codegen.form import Form
from rheodg.codegen.options import Options
from rheodg.codegen.recipe import FormRecipe, Kind, Recipe
from rheodg.codegen.terminals import Space

SCALAR = {"laplace", "schur_laplace"}  # the others take the velocity's space
SWITCHED_ON = {"corrected"}  # other switches are off, as in a default run


@cache
def bundled() -> dict[str, Callable[..., Form]]:
    modules = [import_module(f"{forms.__name__}.{m.name}") for m in pkgutil.iter_modules(forms.__path__)]
    found = {
        name: function
        for module in modules
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_") and _is_form(function)
    }
    return dict(sorted(found.items()))


def summary(name: str) -> str:
    function = bundled()[name]
    return (inspect.getdoc(function) or inspect.getdoc(inspect.getmodule(function)) or "").partition("\n")[0]


def takes_law(name: str) -> bool:
    return "formula" in inspect.signature(bundled()[name]).parameters


def bundled_recipe(name: str, dim: int, degree: int, formula: sp.Expr, geometry: str) -> FormRecipe:
    function = bundled()[name]
    known = {"space": Space(dim, degree, 1 if name in SCALAR else dim), "formula": formula}
    known["geometry"] = geometry
    parameters = inspect.signature(function).parameters
    return FormRecipe(function, tuple(known.get(key, key in SWITCHED_ON) for key in parameters))


def bundled_set(
    dim: int, degrees: Iterable[int], formula: sp.Expr, options: Options
) -> list[tuple[Recipe, Options]]:
    recipes = (bundled_recipe(name, dim, k, formula, options.geometry) for k in degrees for name in bundled())
    return [(recipe, options) for recipe in recipes]


def user_recipe(form: Form, kind: Kind = "action") -> FormRecipe:
    if not isinstance(form, Form):
        raise FormError(f"Expected a Form, as in Form(cell=...), and got a {type(form).__name__}.")
    form.check()

    def user_form() -> Form:
        return form

    return FormRecipe(user_form, (), kind)


def _is_form(function: Callable[..., object]) -> bool:
    signature = inspect.signature(function, eval_str=True)
    return signature.return_annotation is Form and all(
        name in ("space", "formula", "geometry") or parameter.annotation is bool
        for name, parameter in signature.parameters.items()
    )
