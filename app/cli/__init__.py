"""The `nearfar` command. It starts quickly because each command imports what is heavy only when it runs."""

import typer

from app.cli.client import add_commands
from app.cli.serve import serve

commands = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
commands.command()(serve)
add_commands(commands)


@commands.callback()
def _describe() -> None:
    """Exact group, reverse and closest-pair proximity queries."""


def main() -> None:
    commands(prog_name="nearfar")
