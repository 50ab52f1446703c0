"""The tables leave out nothing that the folders hold."""

import ast
import tomllib
from pathlib import Path

from rheodg.codegen.inspection.catalogue import FORMS
from rheodg.codegen.kernels.recipe import Routine
from rheodg.codegen.kernels.routines import ROUTINES

ROOT = Path(__file__).parents[2]


def test_every_folder_is_installed():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = ("rheodg", "runtime", "codegen", "examples", "templates")
    folders = {path.parent.relative_to(ROOT) for top in tops for path in (ROOT / top).rglob("*.py")}
    assert set(packages) == {
        ".".join(("rheodg", *f.parts)).replace("rheodg.rheodg", "rheodg") for f in folders
    }


def test_every_form_of_a_space_and_plain_choices_can_be_inspected():
    def is_plain(argument):
        return argument.arg in ("space", "formula", "geometry") or ast.unparse(argument.annotation) == "bool"

    trees = (ast.parse(path.read_text()) for path in (ROOT / "codegen" / "forms").glob("*.py"))
    functions = [node for tree in trees for node in tree.body if isinstance(node, ast.FunctionDef)]
    forms = {
        f.name for f in functions if ast.unparse(f.returns) == "Form" and all(map(is_plain, f.args.args))
    }
    assert forms == set(FORMS)


def test_every_routine_has_its_own_function():
    assert {routine: write.__name__ for routine, write in ROUTINES.items()} == {r: r.value for r in Routine}
