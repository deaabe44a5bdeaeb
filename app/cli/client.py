"""The commands that use the API. They import httpx only when they run, and the engine only to read a file."""

import re
from typing import Any

from typer import Typer
from typer.core import TyperCommand, TyperOption

from nearfar.app.cli import datasets, queries
from nearfar.app.cli.export import export
from nearfar.app.cli.importing import import_files
from nearfar.app.cli.option_groups import with_option_groups

_NEGATIVE_NUMBER = re.compile(r"-\.?\d")


def add_commands(typer_app: Typer) -> None:
    for dataset_command in (datasets.upload, datasets.datasets, export, datasets.delete):
        typer_app.command(rich_help_panel="Datasets")(with_option_groups(dataset_command))
    typer_app.command("import", rich_help_panel="Datasets")(with_option_groups(import_files))
    for name, query_command in queries.COMMANDS.items():
        typer_app.command(name, cls=_CommandWithPoints, rich_help_panel="Queries")(with_option_groups(query_command))
    typer_app.command()(datasets.travel_modes)


class _CommandWithPoints(TyperCommand):
    """Takes `-9.14,38.72` for a point, where the parser alone would see an unknown option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [param for param in self.params if isinstance(param, TyperOption) and not param.is_flag]
        takes_value = {flag for option in options for flag in option.opts}
        # A leading space hides the minus sign from the parser, and `float` ignores it.
        escaped = [
            f" {arg}" if _NEGATIVE_NUMBER.match(arg) and before not in takes_value else arg
            for before, arg in zip(["", *args], args, strict=False)
        ]
        return super().parse_args(ctx, escaped)
