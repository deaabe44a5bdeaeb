"""Build the ASGI app from its routes and middleware. Nothing happens at import."""

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

from nearfar.app import explorer
from nearfar.app.routes import create_api
from nearfar.app.server.middleware import AccessControl, BodyMemoryLimit, HeadAsGet, RequestLogger, RootPath
from nearfar.app.server.service import Service
from nearfar.app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    service = Service(settings)
    app = create_api(lifespan=lambda _: service.running())
    app.include_router(explorer.router(settings.tile_url))
    app.state.service = service

    # The last middleware added is the first that a request passes through.
    app.add_middleware(BodyMemoryLimit, settings)
    app.add_middleware(HeadAsGet)
    app.add_middleware(AccessControl, service)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "If-Match", "X-Request-ID"],
            expose_headers=["ETag", "Retry-After", "X-Request-ID"],
        )
    app.add_middleware(RequestLogger, service)
    if settings.root_path:
        app.add_middleware(RootPath, settings.root_path)
    return app
