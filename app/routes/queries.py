"""The routes of the six queries, and of their batches."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Path, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from nearfar.app.answers import geojson
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.dispatch import batch_response, query_response
from nearfar.app.queries.query_table import KINDS, Kind
from nearfar.app.routes.bodies import read_query
from nearfar.app.routes.openapi import json_body, problems
from nearfar.app.schemas.common import Name
from nearfar.app.server.service import Service

_GEOJSON_NOTE = f"On a geographic dataset, `Accept: {geojson.MEDIA_TYPE}` gives a FeatureCollection."
DemoName = Annotated[Name, Path(description="The dataset's name.", examples=["airports"])]


def routes() -> Iterator[APIRoute]:
    yield from map(_single_route, KINDS)
    yield from map(_batch_route, KINDS)


def _single_route(kind: Kind) -> APIRoute:
    async def query(name: DemoName, request: Request) -> Response:
        service: Service = request.app.state.service
        body = await read_query(request, service.settings)
        wants_geojson = geojson.is_preferred(request.headers.get("accept", ""))
        return query_response(service, kind, name, body, wants_geojson)

    return _DirectRoute(
        kind.name,
        query,
        summary=kind.summary,
        description=f"{kind.description}\n\n{_GEOJSON_NOTE}",
        openapi_extra=json_body(kind.models.query, kind.example),
        response_model=kind.models.answer,
        response_description="The answer.",
    )


def _batch_route(kind: Kind) -> APIRoute:
    async def batch(name: DemoName, request: Request) -> Response:
        service: Service = request.app.state.service
        return batch_response(service, kind, name, await read_query(request, service.settings))

    return _DirectRoute(
        f"{kind.name}/batch",
        batch,
        summary=f"{kind.summary}, many times",
        description=f"Many `{kind.name}` queries on one version. One invalid query fails them all.",
        openapi_extra=json_body(kind.models.batch, {"queries": [kind.example]}),
        response_model=kind.models.answers,
        response_description="The answers, in the order of the queries.",
    )


class _DirectRoute(APIRoute):
    """Documented by FastAPI but called directly: resolving parameters takes longer than most searches."""

    def __init__(self, tail: str, endpoint: Any, **documentation: Any) -> None:
        super().__init__(
            f"/v1/datasets/{{name}}/{tail}",
            endpoint,
            methods=["POST"],
            operation_id=tail.replace("-", "_").replace("/", "_"),
            tags=["queries"],
            responses=problems(404, 409, 413, 422),
            **documentation,
        )
        self.app = self._call_endpoint

    async def _call_endpoint(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["query_string"]:
            raise InvalidInputError("A query takes nothing in the query string. Put its fields in the JSON body.")
        response = await self.endpoint(scope["path_params"]["name"], Request(scope, receive))
        await response(scope, receive, send)
