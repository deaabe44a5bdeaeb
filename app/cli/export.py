"""`nearfar export`: all the points of a dataset or a file, as Parquet or CSV."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, BadParameter, Option

from nearfar.app.cli.answers import CSV
from nearfar.app.cli.connection import DEFAULT_URL, Connection, RefusedError, Url, fail
from nearfar.app.cli.datasets import FileMetric
from nearfar.app.cli.file_options import ReadingOptions
from nearfar.app.cli.printing import print_bytes, print_note
from nearfar.app.cli.sources import Source, open_sources

_PAGE_POINTS = 100_000
_PARQUET_SUFFIXES = ("", ".parquet", ".geoparquet", ".pq")


def export(
    *,
    context: typer.Context,
    name: Source,
    file: Annotated[str, Argument(metavar="FILE", help="A .parquet or .csv file to write. - is stdout.")] = "-",
    as_csv: Annotated[bool, Option("--csv", help="Write CSV, whatever the file's name.")] = False,
    metric: FileMetric = None,
    reading: ReadingOptions,
    url: Url = DEFAULT_URL,
) -> None:
    """Write all the points as Parquet or CSV."""
    suffix = Path(file).suffix.lower()
    as_csv = as_csv or suffix == ".csv"
    if not as_csv and suffix not in _PARQUET_SUFFIXES:
        raise BadParameter("Give a name that ends in .parquet or .csv.", param_hint="FILE")
    if not as_csv and file == "-" and sys.stdout.isatty():
        raise BadParameter("Parquet is not text. Name a file to write, or add --csv.")
    with open_sources(context, url, [name], reading, metric) as (connection, names, files):
        if metric and not files:
            raise BadParameter("It says how to read a file, and this command names none.", param_hint="--metric")
        blocks = (_csv if as_csv else _parquet)(connection, f"/datasets/{names[name]}")
        if file == "-":
            print_bytes(blocks)
            return
        try:
            _write_whole(Path(file), blocks)
        except OSError as error:
            fail(f"{file} could not be written: {error.strerror}.", status=2)
    print_note(f"Wrote {file}.")


def _parquet(connection: Connection, path: str) -> Iterator[bytes]:
    with connection.stream("GET", f"{path}/file") as response:
        yield from response.iter_bytes()


def _csv(connection: Connection, path: str) -> Iterator[bytes]:
    def page(offset: int, limit: int) -> bytes:
        request = {"params": {"offset": offset, "limit": limit}, "headers": {"Accept": CSV}}
        with connection.stream("GET", f"{path}/points", **request) as response:
            if not response.headers.get("content-type", "").startswith(CSV):
                fail("The server is too old to give CSV. Update it, or export Parquet.")
            return response.read()

    def current_version() -> tuple[str, int]:
        with connection.stream("GET", path) as response:
            return response.headers.get("etag", ""), connection.parsed(response)["count"]

    etag, count = current_version()
    yield (header := page(0, 0))
    offset, limit = 0, _PAGE_POINTS
    while offset < count:
        try:
            yield page(offset, limit)[len(header) :]
            offset += limit
        except RefusedError as refusal:
            if limit == 1 or "NEARFAR_MAX_PAGE" not in str(refusal.problem["detail"]):
                raise
            limit //= 10
    if current_version()[0] != etag:
        fail("The dataset changed during the export. Try again, or export Parquet, which is always of one version.")


def _write_whole(path: Path, blocks: Iterator[bytes]) -> None:
    """A failure leaves any earlier file as it was."""
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        with path.open("wb") as file:
            file.writelines(blocks)
        return
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".nearfar-", dir=path.parent) as folder:
        with (draft := Path(folder, "export")).open("wb") as file:
            file.writelines(blocks)
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
