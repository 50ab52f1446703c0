from pathlib import Path
from typing import Annotated

import typer

from rheodg.cli.arguments import CaseName, Settings, load_case
from rheodg.cli.launch import launch, listen_to_launcher, stop_on_sigusr1
from rheodg.runtime.errors import InputError
from rheodg.startup import launched_ranks

MAX_RANKS = 2**16


def run(
    name: CaseName,
    settings: Settings = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result folder. Default: results/ and the case's name."),
    ] = None,
    ranks: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=MAX_RANKS, help="Start MPI with this many ranks.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the folder's results.")] = False,
) -> None:
    """Run a case file, or a bundled example by name."""
    if resume and overwrite:
        raise InputError(
            "Give either --resume, which keeps the results, or --overwrite, which replaces them."
        )
    if ranks not in (None, launched_ranks()):
        if launched_ranks() > 1:
            raise InputError(f"--ranks {ranks} was given, but {launched_ranks()} ranks are running. Drop it.")
        raise typer.Exit(launch(ranks))
    listen_to_launcher()
    case = load_case(name, settings)

    from rheodg import simulation

    stop_on_sigusr1()
    result = simulation.run(case, output or Path("results", case.name), resume=resume, overwrite=overwrite)
    if result.summary["status"] != "completed":
        raise typer.Exit(1)
