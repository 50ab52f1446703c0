from pathlib import Path
from typing import Annotated, Literal

import typer

from rheodg.cli.arguments import CaseName, Settings, load_case

MAX_LEVELS = 32


def converge(
    name: CaseName,
    direction: Annotated[
        Literal["space", "time"], typer.Option("--in", help="Halve the cells' size, or the time step.")
    ],
    levels: Annotated[
        int, typer.Option(metavar="N", min=2, max=MAX_LEVELS, help="How many runs; the case is the coarsest.")
    ] = 4,
    settings: Settings = None,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the table and the plot. Default: results/ and the case's name."
        ),
    ] = None,
) -> None:
    """Tabulate and plot errors and observed orders. Without [exact], the finest run is the reference."""
    case = load_case(name, settings)

    from rheodg.startup import start

    start()
    from rheodg.convergence import report

    report(case, direction, levels, output or Path("results", case.name))
