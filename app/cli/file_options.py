"""The options that say how to read a file of points, for every command that reads one."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from nearfar.app.ingest import FileOptions

_PANEL = "Reading files"


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


@dataclass(frozen=True)
class ReadingOptions:
    """A value holds for every file of the command, or as `FILE=VALUE` for that file alone."""

    columns: Annotated[
        list[str] | None, _option("A,B", "The coordinate columns in point order: names or positions, such as lon,lat.")
    ] = None
    id_column: Annotated[list[str] | None, _option("NAME", "The column that holds the ids.")] = None
    encoding: Annotated[list[str] | None, _option("NAME", "The text's encoding, if it is guessed wrongly.")] = None
    skip_invalid: Annotated[
        bool, Option("--skip-invalid", help="Skip rows with unreadable coordinates.", rich_help_panel=_PANEL)
    ] = False
    crs: Annotated[
        list[str] | None, _option("CODE", "The file's coordinate system to convert from, such as EPSG:27700.")
    ] = None
    layer: Annotated[list[str] | None, _option("NAME", "The layer, sheet or archive member to read.")] = None
    shapes: Annotated[list[str] | None, _option("HOW", "skip lines and areas, or read each at its center.")] = None

    def parameters(self, metric: str | None, file: str = "", all_files: Collection[str] = ()) -> dict[str, Any]:
        """The parameters of an upload of `file`, which is one of `all_files`."""
        prefixes = tuple(f"{name}=" for name in all_files)
        chosen: dict[str, Any] = {"metric": metric}
        for option, given in asdict(self).items():
            if isinstance(given, list | tuple):
                shared = [value for value in given if not value.startswith(prefixes)]
                own = [value[len(file) + 1 :] for value in given if file and value.startswith(f"{file}=")]
                given = [None, *shared, *own][-1]
            chosen[option] = given
        return {option: value for option, value in chosen.items() if value}


def file_options(parameters: dict[str, Any]) -> "FileOptions":
    """An upload's parameters, for a file that the command reads itself."""
    from nearfar.app.ingest import FileOptions

    if parameters.get("shapes") not in (None, "skip", "center"):
        raise BadParameter("Give skip or center.", param_hint="--shapes")
    columns: dict[str, Any] = {"columns": parameters["columns"].split(",")} if "columns" in parameters else {}
    return FileOptions(**parameters | columns)
