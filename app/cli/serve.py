"""`nearfar serve`: check the settings, then start the workers."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from nearfar.app.server.worker import tune_interpreter

if TYPE_CHECKING:
    from nearfar.app.settings import Settings

# A worker on an overloaded machine may be slow to answer its supervisor, which must not kill it mid-write.
_WORKER_HEALTHCHECK_SECONDS = 300

DataDir = Annotated[Path | None, Option(help="Where datasets are kept.", show_default="your user data folder")]
Store = Annotated[str | None, Option(help="Keep datasets in s3://bucket/prefix, with --data-dir as the local cache.")]


def serve(
    context: typer.Context,
    host: Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="The port to listen on.", show_default="8000")] = None,
    data_dir: DataDir = None,
    store: Store = None,
    ray_address: Annotated[
        str | None, Option("--ray", metavar="ADDRESS", help="Host shards on the Ray cluster at host:port, or `auto`.")
    ] = None,
    workers: Annotated[int | None, Option(help="How many processes answer.", show_default="1")] = None,
    demo: Annotated[bool, Option("--demo", help="Load the world's airports as `airports`.")] = False,
    allow_keyless: Annotated[
        bool, Option("--allow-keyless", help="Serve other machines although no key is set.")
    ] = False,
) -> None:
    """Run the server.

    Each option is also a variable, such as NEARFAR_DATA_DIR.
    Keys and limits are variables only: see docs/deployment.md.
    """
    # Workers are fresh processes, so the flags reach them through the environment.
    for name, value in context.params.items():
        if value is not None and value is not False:
            os.environ[f"NEARFAR_{name.upper()}"] = str(value)
    settings = checked_settings()
    tune_interpreter()
    import uvicorn

    from nearfar.app.logs import configure_logs

    configure_logs(settings)

    with ExitStack() as cleanup:
        if settings.workers > 1:
            metrics_folder = cleanup.enter_context(_metrics_folder())
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = metrics_folder
        uvicorn.run(
            "nearfar.app.server.worker:create_worker",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            http="nearfar.app.server.http_protocol:HttpProtocol",
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_worker_healthcheck=_WORKER_HEALTHCHECK_SECONDS,
        )


def _metrics_folder() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="nearfar-metrics-")
    except OSError:  # A container with a read-only root file system still has shared memory.
        return tempfile.TemporaryDirectory(prefix="nearfar-metrics-", dir="/dev/shm")


def checked_settings(**given: Any) -> "Settings":
    from pydantic import ValidationError

    from nearfar.app.settings import Settings

    try:
        return Settings(**given)
    except ValidationError as invalid:
        for error in invalid.errors():
            variable = f"NEARFAR_{str(error['loc'][0]).upper()}: " if error["loc"] else ""
            typer.echo(variable + error["msg"].removeprefix("Value error, "), err=True)
        raise typer.Exit(2) from None
