"""The commands that use the API. They import httpx only when they run, and the engine only to read a file."""

from typing import Any

from typer import Typer
from typer.core import TyperCommand, TyperOption

from nearfar.app.cli import datasets, queries
from nearfar.app.cli.export import export
from nearfar.app.cli.importing import import_files
from nearfar.app.cli.notation import escaped
from nearfar.app.cli.option_groups import with_option_groups


def add_commands(typer_app: Typer) -> None:
    for dataset_command in (datasets.upload, datasets.datasets, export, datasets.delete):
        typer_app.command(rich_help_panel="Datasets")(with_option_groups(dataset_command))
    typer_app.command("import", rich_help_panel="Datasets")(with_option_groups(import_files))
    typer_app.command(cls=_CommandWithPoints, rich_help_panel="Datasets")(datasets.move)
    for name, query_command in queries.COMMANDS.items():
        typer_app.command(name, cls=_CommandWithPoints, rich_help_panel="Queries")(with_option_groups(query_command))
    typer_app.command()(datasets.travel_modes)


class _CommandWithPoints(TyperCommand):
    """Takes `-9.14,38.72` for a point, where the parser alone would see an unknown option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [param for param in self.params if isinstance(param, TyperOption) and not param.is_flag]
        takes_value = {flag for option in options for flag in option.opts}
        typed = zip(["", *args], args, strict=False)
        return super().parse_args(ctx, [arg if before in takes_value else escaped(arg) for before, arg in typed])
