"""The `nearfar` command. It starts quickly because each command imports what is heavy only when it runs."""

import gc
from typing import Annotated

import typer

import nearfar
from nearfar.app.cli.client import add_commands
from nearfar.app.cli.serve import serve

commands = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
commands.command()(serve)
add_commands(commands)


def _print_version(requested: bool) -> None:
    if requested:
        typer.echo(f"nearfar {nearfar.__version__}")
        raise typer.Exit


@commands.callback()
def _describe(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Exact group, reverse and closest-pair proximity queries.

    Ask a file, with no server: nearfar ann shops.csv 11.5,48.1 12.1,49.0
    """


def main() -> None:
    try:
        commands(prog_name="nearfar")
    finally:
        gc.freeze()  # At exit, Python would spend half a second collecting the compiler's objects.
