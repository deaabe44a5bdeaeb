"""`nearfar upload`, `nearfar datasets` and `nearfar delete`."""

import os
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, BinaryIO

from typer import Argument, FileBinaryRead, Option

from nearfar.app.cli.connection import DEFAULT_URL, AsJson, Name, Url, call
from nearfar.app.cli.printing import print_json, print_note, print_table
from nearfar.app.messages import counted

if TYPE_CHECKING:
    from rich.progress import Progress

_BLOCK_BYTES = 1 << 20


def upload(
    name: Name,
    file: Annotated[
        FileBinaryRead,
        Argument(metavar="FILE", help="A table or GIS file, such as CSV, GeoJSON or GeoPackage. - reads stdin."),
    ],
    metric: Annotated[str | None, Option(help="l1, l2, linf or haversine, if not what the file suggests.")] = None,
    columns: Annotated[
        str | None, Option(help="The coordinate columns in point order: names or positions, such as lon,lat.")
    ] = None,
    id_column: Annotated[str | None, Option(help="The column that holds the ids.")] = None,
    encoding: Annotated[str | None, Option(help="The text's encoding, if it is guessed wrongly.")] = None,
    skip_invalid: Annotated[bool, Option("--skip-invalid", help="Skip rows with unreadable coordinates.")] = False,
    indexes: Annotated[str | None, Option(help="Further methods to build now, comma-separated, or all.")] = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
    crs: Annotated[str | None, Option(help="The file's coordinate system to convert from, such as EPSG:27700.")] = None,
    layer: Annotated[str | None, Option(help="The layer, sheet or archive member to read.")] = None,
    shapes: Annotated[str | None, Option(help="skip lines and areas, or read each at its center.")] = None,
) -> None:
    """Create or replace a dataset from a file."""
    options = {
        "metric": metric,
        "columns": columns,
        "id_column": id_column,
        "encoding": encoding,
        "skip_invalid": skip_invalid,
        "indexes": indexes,
        "crs": crs,
        "layer": layer,
        "shapes": shapes,
    }
    size = _size(file)
    with _progress_bar() as progress:
        dataset = call(
            url,
            "PUT",
            f"/{name}/file",
            params={option: value for option, value in options.items() if value},
            headers={} if size is None else {"Content-Length": str(size)},
            content=_blocks(file, size, progress),
        )
    for warning in dataset["warnings"]:
        print_note(f"Warning: {warning}")
    if as_json:
        print_json(dataset)
    else:
        fields = ["name", "version", "count", "skipped", "columns", "metric"]
        print_table(fields, [[dataset[field] for field in fields]])


def datasets(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List the datasets."""
    answer = call(url, "GET", "")
    if as_json:
        print_json(answer)
        return
    fields = ["name", "version", "count", "dimensions", "metric"]
    rows = [
        [*(dataset[field] for field in fields), [column["name"] for column in dataset["properties"]]]
        for dataset in answer["datasets"]
    ]
    if rows:
        print_table([*fields, "properties"], rows)
    print_note(counted(len(rows), "dataset") if rows else "No datasets yet. Add one with `nearfar upload NAME FILE`.")


def delete(name: Name, url: Url = DEFAULT_URL) -> None:
    """Delete a dataset for good."""
    call(url, "DELETE", f"/{name}")
    print_note(f"Deleted {name}.")


def _size(file: BinaryIO) -> int | None:
    """The bytes left to read. A pipe does not know."""
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else None


def _progress_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeElapsedColumn())
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def _blocks(file: BinaryIO, size: int | None, progress: "Progress") -> Iterator[bytes]:
    sending = progress.add_task("Uploading", total=size)
    sent = 0
    # Stop at the announced size, even if the file has grown since.
    while block := file.read(_BLOCK_BYTES if size is None else min(_BLOCK_BYTES, size - sent)):
        yield block
        sent += len(block)
        progress.update(sending, completed=sent)
    progress.remove_task(sending)
    progress.add_task("Indexing", total=None, completed=sent)
