"""The datasets that a command names: each is on the server, or is a file that is read for this command alone."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import typer
from typer import Argument, BadParameter

from nearfar.app.cli.connection import Connection, Json, connect
from nearfar.app.cli.file_options import ReadingOptions
from nearfar.app.cli.printing import print_note
from nearfar.app.cli.uploading import upload_file
from nearfar.app.dataset_names import NAME, NAME_FORM
from nearfar.app.messages import counted
from nearfar.app.optional_imports import without_optional_imports


def checked_source(text: str | None) -> str | None:
    if text is None or NAME.fullmatch(text.strip()):
        return text and text.strip()
    path = text if os.path.exists(text) else text.strip()  # noqa: PTH110  # Path.exists raises on a long name.
    if not os.path.exists(path):  # noqa: PTH110
        raise BadParameter(f"There is no file {path!r}, and a dataset's name is {NAME_FORM}.")
    return path


Source = Annotated[
    str, Argument(metavar="DATA", help="A dataset's name, or a file such as shops.csv.", callback=checked_source)
]


class Sources(NamedTuple):
    """`names` has the dataset of `connection` for each name or path. `files` are all those that the command reads."""

    connection: Connection
    names: dict[str, str]
    files: list[str]


@contextmanager
def open_sources(
    context: typer.Context,
    url: str,
    typed: Iterable[str | None],
    reading: ReadingOptions,
    metric: str | None,
    group_file: str | None = None,
) -> Iterator[Sources]:
    """With no file among those `typed`, the server answers. Otherwise this process does, from copies of them all."""
    sources = list(dict.fromkeys(filter(None, typed)))
    files = [source for source in sources if not NAME.fullmatch(source)]
    stored = [source for source in sources if source not in files]
    all_files, names = [*files, *filter(None, [group_file])], {name: name for name in stored}
    if not all_files and reading.parameters(None):
        option = f"--{next(iter(reading.parameters(None))).replace('_', '-')}"
        raise BadParameter("It says how to read a file, and this command names none.", param_hint=option)
    with ExitStack() as cleanup:
        if stored:
            server = cleanup.enter_context(connect(context, url, stored))
            if not files:
                yield Sources(server, names, all_files)
                return
        with without_optional_imports():
            from nearfar.app.cli.in_process import in_process_client

        opened = {path: cleanup.enter_context(_open(path)) for path in files}
        local = Connection(context, cleanup.enter_context(in_process_client()), "the query's engine")
        cleanup.enter_context(local.reporting_refusals())
        for name in stored:
            _copy(server, local, name)
        for path, file in opened.items():
            # One file under two spellings is one dataset, as a query whose rivals are its own points needs.
            parameters = reading.parameters(metric, path, all_files)
            twins = (other for other in files if other in names and Path(other).samefile(path))
            twin = next((one for one in twins if reading.parameters(metric, one, all_files) == parameters), None)
            names[path] = names[twin] if twin else _read(local, path, file, parameters)
        yield Sources(local, names, all_files)


def _open(path: str) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise BadParameter(f"{path!r} cannot be read: {error.strerror}.") from None


def _copy(server: Connection, local: Connection, name: str) -> None:
    with server.reporting_refusals(), server.stream("GET", f"/datasets/{name}/file") as export:
        local.call("PUT", f"/datasets/{name}/file", content=export.iter_bytes())


def _read(local: Connection, path: str, file: BinaryIO, parameters: Json) -> str:
    name = f"file-{secrets.token_hex(8)}"  # It matches no dataset's name, and nothing else in a message.
    local.file_names[name] = path
    with local.reporting_refusals(f"{path}: ", status=2):
        dataset = upload_file(local, name, file, parameters, "Reading")
    columns = f" in {','.join(dataset['columns'])}" if dataset["columns"] else ""
    kind = "geographic"
    if dataset["metric"] != "haversine":  # The bounds show what units a query needs.
        low, high = (",".join(f"{number:.7g}" for number in corner[:3]) for corner in dataset["bounds"].values())
        kind = f"flat, from {low} to {high}" if dataset["dimensions"] <= 3 else "flat"
    print_note(f"{path}: {counted(dataset['count'], 'point')}{columns} ({kind})")
    for warning in dataset["warnings"]:
        print_note(f"Warning: {path}: {local.reworded(warning)}")
    return name
