"""The command line. Each command is a module, which imports what is slow only when it runs."""

import atexit
import gc
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from rheodg.cli import bench, check, converge, devices, examples, fit, generate, inspect, mesh, plot, run
from rheodg.cli.failure import reporting_failures
from rheodg.cli.launch import leaving_status_to_launcher
from rheodg.startup import use_one_thread

_COMMANDS: list[Callable[..., None]] = [
    run.run,
    check.check,
    mesh.mesh,
    fit.fit,
    examples.examples,
    plot.plot,
    converge.converge,
    bench.bench,
    generate.generate,
    inspect.inspect,
    devices.devices,
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"rheodg {metadata.version('rheodg')}")
        raise typer.Exit


def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show an error's traceback.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Incompressible flow with variable viscosity.

    Exit status: 0 done, 1 the run failed, 2 bad input.
    """


def _app_of(commands: list[Callable[..., None]]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for command in commands:
        app.command()(command)
    return app


app = _app_of(_COMMANDS)


def main() -> None:
    use_one_thread()
    atexit.register(gc.freeze)  # or Python would search all that was imported for garbage, as it ends
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]  # it may stand anywhere
    with leaving_status_to_launcher(), reporting_failures(debug="--debug" in sys.argv[1:]):
        log = logging.getLogger("rheodg")
        log.addHandler(logging.StreamHandler())
        log.setLevel(logging.INFO)
        # typer would build the options of every command.
        named = [command for command in _COMMANDS if [command.__name__] == arguments[:1]]
        _app_of(named or _COMMANDS)(arguments, prog_name="rheodg")
