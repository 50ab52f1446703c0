import sys
from pathlib import Path
from typing import Annotated

import typer


def plot(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Draw a finished or running result again."""
    from rheodg.runtime.output.picture.report import draw

    print(f"Wrote {draw(folder)}", file=sys.stderr)
