"""Runs an import's steps on this process's threads. Chunks wait in the scratch space, in one file for each bin."""

import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import nullcontext
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from nearfar.app.importer.chunks import Chunk
from nearfar.app.importer.parquet_input import Span
from nearfar.app.importer.steps import OpenHost
from nearfar.app.store.drafts import Draft
from nearfar.engine.runtime.threads import in_background, in_parallel, usable_cores

T = TypeVar("T")
Task = TypeVar("Task")

_SPAN_PEAK_BYTES = 128 << 20
_LENGTH_BYTES = 8  # before each chunk in a file, which also keeps the chunks aligned


class LocalRunner:
    """It runs as many steps at once as there are cores, and as fit in `memory_bytes`."""

    def __init__(self, scratch: Path, memory_bytes: int) -> None:
        self.scratch, self._bins, self._memory_bytes = scratch, scratch / "bins", memory_bytes
        self._collecting, self._appending = threading.Lock(), [threading.Lock() for _ in range(64)]

    def scatter(
        self, step: Callable[[Span], Iterator[Chunk | T]], spans: Sequence[Span], collect: Callable[[T], None]
    ) -> None:
        shutil.rmtree(self._bins, ignore_errors=True)
        self._bins.mkdir()

        def results(span: Span) -> Iterator[T]:
            for output in step(span):
                if isinstance(output, Chunk):
                    self._append(output)
                else:
                    yield output

        self._run(results, spans, collect, _SPAN_PEAK_BYTES)

    def gather(
        self, step: Callable[[int, Sequence[pa.Buffer]], T], bins: range, collect: Callable[[T], None], peak_bytes: int
    ) -> None:
        def results(number: int) -> Iterator[T]:
            if (path := self._bins / str(number)).exists():
                yield step(number, _take_chunks(path))

        self._run(results, bins, collect, peak_bytes)

    def host_for(self, draft: Draft) -> OpenHost:
        return lambda: nullcontext(draft.host)

    def _append(self, chunk: Chunk) -> None:
        # Opened each time, since there may be more bins than a process may have open files.
        with self._appending[chunk.bin % len(self._appending)], (self._bins / str(chunk.bin)).open("ab") as file:
            file.writelines([chunk.content.size.to_bytes(_LENGTH_BYTES, "little"), chunk.content])

    def _run(
        self, results: Callable[[Task], Iterator[T]], tasks: Sequence[Task], collect: Callable[[T], None], peak: int
    ) -> None:
        """After an error, later tasks stop and earlier ones go on, so that the first bad row is the one reported."""
        last_wanted = len(tasks)

        def run(position: int, task: Task) -> None:
            nonlocal last_wanted
            try:
                for result in results(task) if position <= last_wanted else ():
                    with self._collecting:
                        collect(result)
                    if position > last_wanted:
                        return
            except BaseException:
                with self._collecting:
                    last_wanted = min(last_wanted, position)
                raise

        threads = max(1, min(usable_cores(), self._memory_bytes // max(1, peak)))
        running = in_background("import", lambda: in_parallel(run, enumerate(tasks), threads))
        try:
            running.result()
        finally:  # After Ctrl-C the files are removed, so nothing may still be writing them.
            with self._collecting:
                last_wanted = -1
            wait([running])


def _take_chunks(path: Path) -> list[pa.Buffer]:
    """The file's space is freed along with the last of them."""
    chunks = []
    with pa.memory_map(str(path)) as file:
        while length := file.read(_LENGTH_BYTES):
            chunks.append(file.read_buffer(int.from_bytes(length, "little")))
    path.unlink()
    return chunks
