"""Put the service together. Nothing happens at import."""

import gc
import sys

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from uvicorn.config import STARTUP_FAILURE

from app import explorer
from app.errors import ServiceError
from app.logs import configure_logs, log
from app.middleware import Gate, Intake, Recorder
from app.routes import create_api
from app.service import Service
from app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    service = Service(settings)
    app = create_api(lifespan=lambda _: service.running())
    app.include_router(explorer.router(settings.tile_url))
    app.state.service = service

    # A request passes these from the last to the first.
    app.add_middleware(Intake, settings)
    app.add_middleware(Gate, service)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=["Authorization", "If-Match", "X-Request-ID"],
            expose_headers=["ETag", "Retry-After", "X-Request-ID"],
        )
    app.add_middleware(Recorder, service)
    return app


def create_worker() -> FastAPI:
    """The app for a process of its own, as `nearfar serve` starts it."""
    settings = Settings()
    configure_logs(settings)
    # A short query gives up the interpreter several times, and waits this long for it beside a busy thread.
    sys.setswitchinterval(0.0005)
    # A batch is parsed into many small lists, which the collector would otherwise visit again and again.
    gc.set_threshold(50_000, 2, 2)
    try:
        app = create_app(settings)
    except (ServiceError, OSError) as error:
        log.error("could not open the datasets: check --data-dir and --store", reason=str(error))
        sys.exit(STARTUP_FAILURE)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    log.info("starting", url=f"http://{host}:{settings.port}", data_dir=str(settings.data_dir))
    return app
