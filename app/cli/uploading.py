"""Sends a file as a dataset, with a progress bar on a terminal."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from nearfar.app.cli.connection import Connection, Json

_BLOCK_BYTES = 1 << 20


def upload_file(connection: Connection, name: str, file: BinaryIO, parameters: Json, verb: str = "Uploading") -> Json:
    size = _size(file)
    headers = {} if size is None else {"Content-Length": str(size)}
    with _progress_bar(verb, size) as show:
        content = _blocks(file, size, show)
        dataset: Json = connection.call(
            "PUT", f"/datasets/{name}/file", params=parameters, headers=headers, content=content
        )
    return dataset


def _size(file: BinaryIO) -> int | None:
    """The bytes left to read. A pipe does not know."""
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else None


@contextmanager
def _progress_bar(verb: str, size: int | None) -> Iterator[Callable[[int, bool], None]]:
    """Gives a function that takes the bytes sent so far, and whether they are all."""
    if not sys.stderr.isatty():
        yield lambda sent, finished: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        sending = progress.add_task(verb, total=size)

        def show(sent: int, finished: bool) -> None:
            progress.update(sending, completed=sent)
            if finished:
                progress.remove_task(sending)
                progress.add_task("Indexing", total=None, completed=sent)

        yield show


def _blocks(file: BinaryIO, size: int | None, show: Callable[[int, bool], None]) -> Iterator[bytes]:
    sent = 0
    # Stop at the announced size, even if the file has grown since.
    while block := file.read(_BLOCK_BYTES if size is None else min(_BLOCK_BYTES, size - sent)):
        yield block
        show(sent := sent + len(block), False)
    show(sent, True)
