"""The CASE argument and the --set option, which several commands share."""

import gc
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rheodg.runtime.deferring import defer
from rheodg.runtime.errors import InputError

if TYPE_CHECKING:
    from rheodg.case.model import Case

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled example's name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, as in method.degree=4."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def bundled_examples() -> dict[str, Path]:
    folder = Path(str(resources.files("rheodg.examples")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def load_case(name: str, settings: list[str] | None) -> "Case":
    """A file of this name comes before the bundled example."""
    from rheodg.case.messages import suggest

    examples = bundled_examples()
    path = Path(name)
    if name in examples and not path.is_file():
        path = examples[name]
    elif not path.exists():
        known = [*map(str, sorted(path.parent.glob("*.toml"))), *examples]
        raise InputError(f"{name}: there is no such case file or bundled example; {suggest(name, known)}")

    gc.disable()  # sympy's import makes no garbage, but much for each collection to go through
    import numpy  # noqa: F401

    defer("numpy.f2py", "numpy.testing", "numpy.random")  # scipy and sympy ask numpy for all that it has
    from rheodg.case.model import Case
    from rheodg.case.overrides import parse_setting

    gc.freeze()
    gc.enable()
    return Case.load(path, dict(map(parse_setting, settings or [])))
