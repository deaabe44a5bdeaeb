"""The HTTP routes. A route parses, calls and answers."""

from functools import cache

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.types import Lifespan

from nearfar.app.routes import datasets, health, queries, travel
from nearfar.app.routes.openapi import DESCRIPTION, TAGS, complete_schema
from nearfar.app.routes.problems import handle_errors


def create_api(lifespan: Lifespan[FastAPI] | None = None) -> FastAPI:
    """The routes and their schema. They need `app.state.service` to answer, but not to be described."""
    api = FastAPIOffline(
        title="nearfar",
        version="1",
        description=DESCRIPTION,
        openapi_tags=TAGS,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        separate_input_output_schemas=False,
        redirect_slashes=False,
        # FastAPI would otherwise look for OpenTelemetry on every request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        lifespan=lifespan,
    )
    api.router.routes[:0] = queries.routes()  # Routes are tried in order, and these are the busy ones.
    api.include_router(datasets.router)
    api.include_router(travel.router)
    api.include_router(health.router)
    handle_errors(api)

    draft = api.openapi
    api.openapi = cache(lambda: complete_schema(draft()))  # type: ignore[method-assign]
    return api
