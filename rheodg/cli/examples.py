import filecmp
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from rheodg.cli.arguments import bundled_examples
from rheodg.runtime.errors import InputError


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to copy.")] = None,
) -> None:
    """List the bundled examples, or copy one here to edit."""
    cases = bundled_examples()
    if name is None:
        for example, file in cases.items():
            print(f"{example:<{max(map(len, cases))}}  {_description(file)}")
        return

    from rheodg.case.messages import suggest
    from rheodg.case.model import Case

    path = cases.get(name.removesuffix(".toml"))
    if path is None:
        raise InputError(f"There is no example {name!r}; {suggest(name, cases)}")
    folder = path.parent.resolve()
    stems = {path.stem, path.stem.replace("-", "_")}  # a Python driver's name has no hyphens
    files = {*Case.load(path).files(), *(file for stem in stems for file in folder.glob(f"{stem}.*"))}
    copies = {file.relative_to(folder): file for file in sorted(files)}
    for copy, file in copies.items():
        if copy.exists() and not filecmp.cmp(copy, file, shallow=False):
            raise InputError(f"{copy} is here already, and differs. Rename it, or work in another folder.")
    for copy, file in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    print(f"Copied {', '.join(map(str, copies))}. Run it with: rheodg run {path.name}", file=sys.stderr)


def _description(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#")), "")
