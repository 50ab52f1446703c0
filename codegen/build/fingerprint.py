"""What a kernel's source depends on, as a digest that is found without importing the compiler."""

import hashlib
import inspect
import os
import re
import time
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path

import sympy as sp

from rheodg.codegen.build.started import IMPORTED_AT
from rheodg.codegen.kernels.recipe import FormRecipe, Recipe
from rheodg.codegen.language.form import Form
from rheodg.codegen.language.terminals import Terminal
from rheodg.codegen.lowering.options import Options

_PACKAGE = "rheodg.codegen"
_COMPILER = Path(__file__).parents[1] / "compiler.py"
_IMPORT = re.compile(rf"from ({re.escape(_PACKAGE)}[\w.]*) import (\([^)]*\)|.*)")
_TEMPLATES = {"c": "*.h", "opencl": "*.cl"}


def digest(content: bytes | str) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:24]


def is_bundled(recipe: Recipe) -> bool:
    return not isinstance(recipe, FormRecipe) or recipe.is_bundled


def fingerprint(recipe: Recipe, options: Options) -> str:
    parts = [recipe.describe(), repr(options), _spell(recipe.arguments)]
    if isinstance(recipe, FormRecipe) and not recipe.is_bundled:
        parts.append(_spell(recipe.form()))  # a user's function may read anything, so only its result counts
    return digest(repr(parts + [_stamp(path) for path in dependencies(recipe, options)]))


def dependencies(recipe: Recipe, options: Options) -> list[Path]:
    """The files of this package that make the kernel."""
    form = recipe.function.__module__ if isinstance(recipe, FormRecipe) else None
    return list(_dependencies(form, options.target))


@cache
def _dependencies(form: str | None, target: str) -> list[Path]:
    """`form` names a module."""
    # The compiler imports every target and routine, whichever it is asked for.
    unused = {f"{_PACKAGE}.targets.{other}" for other in _TEMPLATES if other != target}
    waiting = []
    if form is not None:
        unused.add(f"{_PACKAGE}.kernels.routines")
        waiting.append(form)
    waiting += [module for module in _imports(_COMPILER) if module not in unused]
    found = {_COMPILER, *_templates(target)}
    while waiting:
        if (path := _file_of(waiting.pop())) and path not in found:
            found.add(path)
            waiting += _imports(path)
    return sorted(found, key=lambda path: (path.suffix, path.parts))


@cache
def _templates(target: str) -> list[Path]:
    return list(Path(str(files("rheodg.templates"))).glob(_TEMPLATES[target]))


@cache
def _file_of(module: str) -> Path | None:
    if not module.startswith(f"{_PACKAGE}."):
        return None
    path = (
        os.path.join(_COMPILER.parent, *module.split(".")[2:]) + ".py"
    )  # most are no file, and a Path is dear
    return Path(path) if os.path.isfile(path) else None


@cache
def _imports(path: Path) -> list[str]:
    """An imported name may be a module too."""
    return [
        candidate
        for module, names in _IMPORT.findall(path.read_text(encoding="utf-8"))
        for candidate in (module, *(f"{module}.{name}" for name in re.findall(r"\w+", names)))
    ]


@cache
def _stamp(path: Path) -> str:
    content = digest(path.read_bytes())
    # This process may still hold the earlier text of a file that was edited while it ran.
    return f"{content} {IMPORTED_AT}" if IMPORTED_AT < path.stat().st_mtime <= time.time() else content


def _spell(value: object) -> str:
    """Unlike a description, this shows assumptions, the sources of terminals and the code of functions."""
    if isinstance(value, Form):
        return _spell((value.cell, value.face, value.boundary, value.points, value.stores))
    if isinstance(value, tuple):
        return repr([_spell(part) for part in value])
    if not isinstance(value, sp.Basic | sp.MatrixBase):
        return repr(value)
    sources = {repr(terminal.access) for terminal in value.atoms(Terminal)}
    functions = {_code_of(call.func) for call in value.atoms(sp.Function)}
    return repr([sp.srepr(value), sorted(sources), sorted(functions)])


@cache
def _code_of(function: type) -> str:
    if not (function.__module__ or "sympy.").startswith("sympy."):
        with suppress(OSError, TypeError):
            return _stamp(Path(inspect.getfile(function)))
    return ""
