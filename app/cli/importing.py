"""`nearfar import`, which writes straight into the data folder or the store, with or without a server."""

import gc
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from nearfar.app.cli.connection import fail, print_first_rows, typed_options
from nearfar.app.cli.datasets import FileMetric, Indexes, Name, print_written
from nearfar.app.cli.file_options import ReadingOptions, file_options
from nearfar.app.cli.printing import print_json, print_note
from nearfar.app.cli.rewording import reworded
from nearfar.app.cli.serve import DataDir, Store, checked_settings
from nearfar.app.errors import ServiceError
from nearfar.app.messages import counted
from nearfar.app.optional_imports import without_optional_imports

if TYPE_CHECKING:
    from nearfar.app.importer.run import Imported, Progress, Request
    from nearfar.app.importer.runner import Runner
    from nearfar.app.settings import Settings

_INTERRUPTED = 130


def import_files(
    *,
    context: typer.Context,
    name: Name,
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE", help="Parquet files, folders of them, or s3:// prefixes, in upload order."),
    ],
    metric: FileMetric = None,
    reading: ReadingOptions,
    indexes: Indexes = None,
    data_dir: DataDir = None,
    store: Store = None,
    ray: Annotated[
        str | None, Option(metavar="ADDRESS", help="Do the work on this Ray cluster: HOST:PORT, or auto.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Create or replace a dataset from Parquet files of any size.

    It writes straight into the data folder or the store, and a server that uses those then serves the dataset.
    """
    began = time.monotonic()
    given = {"data_dir": data_dir, "store": store, "ray_address": ray}
    # It serves nobody, so a server's address in the environment asks for no key.
    settings = checked_settings(allow_keyless=True, **{key: one for key, one in given.items() if one is not None})
    methods = [method.strip() for method in (indexes or "").split(",") if method.strip()]
    # Ray needs some of the packages that an import on one machine has no use for.
    with nullcontext() if settings.ray_address else without_optional_imports(keep="rich"), _reporting_failures(context):
        gc.disable()  # Loading makes next to no garbage, and many objects that every later collection would visit.
        try:
            from nearfar.app.importer.run import Request
            from nearfar.app.ingest import UploadLimits
            from nearfar.engine import METRICS
        finally:
            gc.freeze()
            gc.enable()

        if metric and metric not in METRICS:
            raise typer.BadParameter(f"Give one of {', '.join(METRICS)}.", param_hint="--metric")
        options, limits = file_options(reading.parameters(metric)), UploadLimits(max_number=settings.max_number)
        row_ids = bool(reading.id_column) and options.id_column is None
        imported = _run(Request(name, sources, options, limits, settings.shard_points, methods, row_ids), settings)

    manifest = imported.summary.manifest
    dataset = {
        "name": name,
        "version": imported.summary.version,
        "count": manifest.count,
        "skipped": imported.skipped,
        "columns": imported.columns,
        "metric": manifest.metric,
        "shards": len(manifest.shards) or 1,
        "warnings": imported.warnings,
    }
    for warning in imported.warnings:
        print_note(f"Warning: {reworded(warning, typed_options(context))}")
    if as_json:
        print_json(dataset)
    else:
        print_written(dataset, "shards")
        print_note(f"Imported {counted(imported.files, 'file')} in {time.monotonic() - began:,.1f} s.")


def _run(request: "Request", settings: "Settings") -> "Imported":
    from nearfar.app.importer.local_runner import LocalRunner
    from nearfar.app.importer.run import run_import
    from nearfar.app.logs import configure_logs
    from nearfar.app.store import Catalog
    from nearfar.engine import MemoryBudget

    configure_logs(settings.model_copy(update={"log_level": "warning", "log_format": "text"}))
    memory = MemoryBudget(settings.memory_bytes)
    with ExitStack() as stack:
        catalog = Catalog(settings.data_dir, memory=memory, **settings.storage)
        scratch = stack.enter_context(stack.enter_context(closing(catalog)).scratch())
        runner = _ray_runner(settings) if settings.ray_address else LocalRunner(scratch, memory.limit)
        return run_import(catalog, request, runner, scratch, stack.enter_context(_progress_bar()))


def _ray_runner(settings: "Settings") -> "Runner":
    from nearfar.app.cluster.connection import connect

    assert settings.ray_address
    connect(settings.ray_address)
    from nearfar.app.importer.ray_runner import RayRunner

    return RayRunner(settings)


@contextmanager
def _reporting_failures(context: typer.Context) -> Iterator[None]:
    from nearfar.engine import QueryError

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (ServiceError, QueryError) as error:
        message = str(error).replace("The server's disk", "The disk").replace("The server's data", "The data")
        print_note(f"Error: {reworded(message, typed_options(context))}")
        if table := getattr(error, "table", None):
            print_first_rows(table)
        raise typer.Exit(1) from None
    except MemoryError as error:
        fail(f"There is not enough memory ({error}). Lower NEARFAR_SHARD_POINTS, or allow more.")
    except OSError as error:
        fail(f"The data folder cannot be used ({error}). Check --data-dir.")
    except KeyboardInterrupt:
        fail("The import was interrupted.", _INTERRUPTED)
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _progress_bar() -> Iterator["Progress"]:
    if not sys.stderr.isatty():
        yield lambda stage, total: lambda done: None
        return
    from rich import progress
    from rich.console import Console

    times = progress.TimeElapsedColumn(), progress.TimeRemainingColumn()
    columns = "{task.description}", progress.BarColumn(), progress.TaskProgressColumn(), *times
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:

        def start(stage: str, total: int) -> Callable[[int], None]:
            task = bars.add_task(stage, total=total)
            return lambda done: bars.advance(task, done)

        yield start
