"""Runs an import's steps with Ray Data. Chunks wait in the cluster's object store, which spills to its nodes' disks.

A block has one row for each chunk, so Ray sorts a few large rows and never a row for each point. A step's other
results, and its error, travel pickled in rows of the bin `_RESULTS`.
"""

import logging
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import ray
import ray.data
from ray.data.expressions import col
from ray.exceptions import RayError, RayTaskError

from nearfar.app.errors import InvalidInputError, ServiceError, UnavailableError
from nearfar.app.importer.chunks import Chunk
from nearfar.app.importer.parquet_input import Span
from nearfar.app.importer.steps import BadIdError, DecisionsChangedError, OpenHost
from nearfar.app.settings import Settings
from nearfar.app.store.backend import open_backend
from nearfar.app.store.drafts import Draft
from nearfar.app.store.files import reporting_disk_errors
from nearfar.app.store.folder import draft_marker
from nearfar.app.store.hosts import LocalHost
from nearfar.engine import MemoryBudget, NotEnoughMemoryError, QueryError

T = TypeVar("T")

_RESULTS = -1
_SCHEMA = pa.schema({"bin": pa.int64(), "content": pa.large_binary()})
_STEP_ERRORS = (ServiceError, QueryError, NotEnoughMemoryError, BadIdError, DecisionsChangedError)
_BATCH_BYTES = 16 << 20


class RayRunner:
    """The process must have joined the cluster."""

    scratch = None

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._blocks: list[Any] = []
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        context.execution_options.preserve_order = True  # The first bad row is then the one reported.
        logging.getLogger("ray.data").setLevel(logging.CRITICAL)  # Its failures are reported as errors of the import.

    def scatter(
        self, step: Callable[[Span], Iterator[Chunk | T]], spans: Sequence[Span], collect: Callable[[T], None]
    ) -> None:
        self._blocks = []
        with _reporting_failures():
            tasks = ray.data.from_items(
                [{"span": pickle.dumps(span)} for span in spans], override_num_blocks=len(spans)
            )
            outputs = tasks.map_batches(partial(_scatter, step), batch_size=None, batch_format="pyarrow")
            with closing(_blocks_of(outputs)) as blocks:
                for block in blocks:
                    self._blocks.append(block)
                    _deliver(ray.get(_results_in.remote(block)), collect)

    def gather(
        self, step: Callable[[int, Sequence[pa.Buffer]], T], bins: range, collect: Callable[[T], None], peak_bytes: int
    ) -> None:
        with _reporting_failures():
            # A task that asked for more than any node has would wait for ever.
            nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
            memory = min(peak_bytes, max((node.get("memory", 0) for node in nodes if node.get("CPU")), default=0) // 2)
            wanted = (col("bin") >= bins.start) & (col("bin") < bins.stop)
            # With these boundaries each bin is one block, and so one batch.
            by_bin = (
                ray.data.from_arrow_refs(self._blocks)
                .filter(expr=wanted)
                .sort("bin", boundaries=[*bins[1:], bins.stop])
            )
            outputs = by_bin.map_batches(partial(_gather, step), batch_size=None, batch_format="pyarrow", memory=memory)
            with closing(_batches_of(outputs)) as batches:
                for batch in batches:
                    _deliver(_results(batch), collect)

    def host_for(self, draft: Draft) -> OpenHost:
        settings = self._settings
        if settings.store:
            return partial(_bucket_host, settings.store, settings.grace_seconds)
        return partial(_folder_host, settings.data_dir.absolute(), draft_marker(draft.folder))


def _blocks_of(dataset: ray.data.Dataset) -> Generator[Any, None, None]:
    """References to the blocks as they are made. Closing this drops Ray's iterator, which stops the execution."""
    for bundle in dataset.iter_internal_ref_bundles():
        yield from bundle.block_refs


def _batches_of(dataset: ray.data.Dataset) -> Generator[pa.Table, None, None]:
    """Closing this waits until the tasks have stopped, so that none goes on writing to a discarded draft."""
    yield from dataset.iter_batches(batch_size=None, batch_format="pyarrow")


def _scatter(step: Callable[[Span], Iterator[Any]], tasks: pa.Table) -> Iterator[pa.Table]:
    return _as_batches(output for span in tasks["span"].to_pylist() for output in step(pickle.loads(span)))


def _gather(step: Callable[[int, Sequence[pa.Buffer]], Any], block: pa.Table) -> Iterator[pa.Table]:
    by_bin = defaultdict(list)
    for number, content in zip(block["bin"].to_pylist(), block["content"], strict=True):
        by_bin[number].append(content.as_buffer())
    return _as_batches(step(number, chunks) for number, chunks in by_bin.items())


def _as_batches(outputs: Iterator[Any]) -> Iterator[pa.Table]:
    chunks, size = [], 0
    for output in _ending_with_error(outputs):
        chunks.append(output if isinstance(output, Chunk) else Chunk(_RESULTS, pa.py_buffer(pickle.dumps(output))))
        if (size := size + chunks[-1].content.size) >= _BATCH_BYTES:
            yield _as_table(chunks)
            chunks, size = [], 0
    if chunks:
        yield _as_table(chunks)


def _ending_with_error(outputs: Iterator[Any]) -> Iterator[Any]:
    """Ray would wrap a raised error in its own, and add a traceback to the message."""
    try:
        with reporting_disk_errors():
            yield from outputs
    except _STEP_ERRORS as error:
        yield error


def _as_table(chunks: Sequence[Chunk]) -> pa.Table:
    return pa.table([[one.bin for one in chunks], [memoryview(one.content) for one in chunks]], schema=_SCHEMA)


def _results(block: pa.Table) -> list[bytes]:
    return list(block.filter(pc.equal(block["bin"], _RESULTS))["content"].to_pylist()) if len(block) else []


# It runs where the block is, so that the chunks never come to the driver. It must not wait for a free core.
_results_in = ray.remote(num_cpus=0)(_results)


def _deliver(results: Sequence[bytes], collect: Callable[[Any], None]) -> None:
    for result in map(pickle.loads, results):
        if isinstance(result, Exception):
            raise result
        collect(result)


@contextmanager
def _reporting_failures() -> Iterator[None]:
    try:
        yield
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        reason = (str(cause).strip() or type(cause).__name__).splitlines()[0]
        raise UnavailableError(
            f"The Ray cluster could not finish the import, and nothing was changed: {reason}"
        ) from error


@contextmanager
def _folder_host(data_dir: Path, marker: Path) -> Iterator[LocalHost]:
    if not marker.exists():
        raise InvalidInputError(
            f"A node of the cluster does not share the data folder {str(data_dir)!r}. Mount it there, or use --store."
        )
    try:
        with closing(open_backend(data_dir, None, 0, 0, 0)) as backend:
            yield LocalHost(backend, MemoryBudget())
    finally:
        with suppress(OSError):  # If the import has ended meanwhile, the next clean-up must find this task's files too.
            marker.touch()


@contextmanager
def _bucket_host(store: str, grace_seconds: float) -> Iterator[LocalHost]:
    """The node's own AWS_* variables lead to the bucket, so no key travels with a task."""
    with ExitStack() as stack:
        cache = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nearfar-")))
        backend = stack.enter_context(closing(open_backend(cache, store, grace_seconds, grace_seconds, 1 << 62)))
        yield LocalHost(backend, MemoryBudget())
