"""`nearfar upload`, `datasets`, `move`, `delete` and `travel-modes`."""

from typing import Annotated

import typer
from typer import Argument, FileBinaryRead, Option

from nearfar.app.cli.connection import DEFAULT_URL, AsJson, Json, Url, connect, fail
from nearfar.app.cli.file_options import ReadingOptions
from nearfar.app.cli.notation import parse_numbers, unescaped
from nearfar.app.cli.printing import print_json, print_note
from nearfar.app.cli.tables import Column, print_table
from nearfar.app.cli.uploading import upload_file
from nearfar.app.dataset_names import NAME, NAME_FORM
from nearfar.app.messages import counted


def _checked_name(name: str) -> str:
    """The name goes into a path, where a slash or a dot would lead to another route."""
    if not NAME.fullmatch(name := name.strip()):
        raise typer.BadParameter(f"A name is {NAME_FORM}.")
    return name


Name = Annotated[str, Argument(metavar="NAME", help="The dataset's name.", callback=_checked_name)]
FileMetric = Annotated[
    str | None, Option(metavar="NAME", help="l1, l2, linf or haversine, if not what the file suggests.")
]
Indexes = Annotated[str | None, Option(metavar="A,B", help="Further methods to build now, comma-separated, or all.")]


def upload(
    *,
    context: typer.Context,
    name: Name,
    file: Annotated[
        FileBinaryRead,
        Argument(metavar="FILE", help="A table or GIS file, such as CSV, GeoJSON or GeoPackage. - reads stdin."),
    ],
    metric: FileMetric = None,
    reading: ReadingOptions,
    indexes: Indexes = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Create or replace a dataset from a file."""
    parameters = reading.parameters(metric) | ({"indexes": indexes} if indexes else {})
    with connect(context, url) as server:
        dataset = upload_file(server, name, file, parameters)
    for warning in dataset["warnings"]:
        print_note(f"Warning: {server.reworded(warning)}")
    if as_json:
        print_json(dataset)
    else:
        print_written(dataset)


def print_written(dataset: Json, *more_fields: str) -> None:
    fields = ["name", "version", "count", "skipped", "columns", "metric", *more_fields]
    print_table([Column(field, [dataset[field]], essential=True) for field in fields])


def datasets(context: typer.Context, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List the datasets."""
    with connect(context, url) as server:
        answer = server.call("GET", "/datasets")
    if as_json:
        print_json(answer)
        return
    rows = [one | {"properties": [column["name"] for column in one["properties"]]} for one in answer["datasets"]]
    if rows:
        fields = ["name", "version", "count", "dimensions", "metric", "properties"]
        print_table([Column(field, [row[field] for row in rows], essential=field == "name") for field in fields])
    print_note(counted(len(rows), "dataset") if rows else "No datasets yet. Add one with `nearfar upload NAME FILE`.")


def move(
    context: typer.Context,
    name: Name,
    point_id: Annotated[str, Argument(metavar="ID", help="The id of a stored point.")],
    point: Annotated[str, Argument(metavar="POINT", help="Its new place, such as -9.14,38.72.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Move a stored point, which keeps its properties."""
    point_id = unescaped(point_id)
    edit = {"upsert": {"points": [parse_numbers(point, "POINT")], "ids": [point_id]}}
    with connect(context, url) as server:
        # An edit would add a point under a mistyped id.
        found = server.call(
            "GET", f"/datasets/{name}/points", params={"id": point_id.encode(errors="replace").decode()}
        )
        if point_id not in (stored["id"] for stored in found["points"]):
            fail(f"{name} has no point with the id {point_id!r}.")
        server.call("PATCH", f"/datasets/{name}/points", json=edit)
    print_note(f"Moved {point_id}.")


def delete(context: typer.Context, name: Name, url: Url = DEFAULT_URL) -> None:
    """Delete a dataset for good."""
    with connect(context, url) as server:
        server.call("DELETE", f"/datasets/{name}")
    print_note(f"Deleted {name}.")


def travel_modes(context: typer.Context, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List the server's modes for --travel."""
    with connect(context, url) as server:
        answer = server.call("GET", "/travel-modes")
    if as_json:
        print_json(answer)
    elif answer["modes"]:
        print_table([Column("name", [mode["name"] for mode in answer["modes"]], essential=True)])
    else:
        print_note("The server has no routers. Its operator names them in NEARFAR_ROUTERS.")
