"""The routes of the queries, and of their batches."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Path, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.types import Receive, Scope, Send

from nearfar.app.answers import geojson
from nearfar.app.answers.arrow_writer import ARROW
from nearfar.app.answers.csv_writer import CSV
from nearfar.app.errors import InvalidInputError
from nearfar.app.queries.dispatch import batch_response, query_response
from nearfar.app.queries.query_table import QUERY_TYPES, QueryType
from nearfar.app.routes.bodies import read_body
from nearfar.app.routes.openapi import json_body, problems
from nearfar.app.schemas.common import Name
from nearfar.app.schemas.queries import GroupQuery
from nearfar.app.server.service import Service

# The schema lists only JSON as content. With more, TypeScript's generated type of every answer would be a union.
_TABLES_NOTE = f"`Accept: {CSV}` or `Accept: {ARROW}` gives the results as a table."
_GEOJSON_NOTE = f"On a geographic dataset, `Accept: {geojson.MEDIA_TYPE}` gives a FeatureCollection."

DemoName = Annotated[Name, Path(description="The dataset's name.", examples=["airports"])]


def routes() -> Iterator[APIRoute]:
    yield from map(_single_route, QUERY_TYPES)
    yield from (_batch_route(one, one.models.batch) for one in QUERY_TYPES if one.models.batch)


def _accept(request: Request) -> list[str]:
    return [value.decode("latin-1") for name, value in request.scope["headers"] if name == b"accept"]


def _single_route(query_type: QueryType) -> APIRoute:
    async def query(name: DemoName, request: Request) -> Response:
        service: Service = request.app.state.service
        body = await read_body(request, service.settings)
        return query_response(service, query_type, name, body, _accept(request))

    return _DirectRoute(
        query_type.name,
        query,
        query_type,
        summary=query_type.summary,
        description=f"{query_type.description}\n\n{_TABLES_NOTE} {_GEOJSON_NOTE}",
        openapi_extra=json_body(query_type.models.query, query_type.example),
        response_model=query_type.models.answer,
        response_description="The answer.",
    )


def _batch_route(query_type: QueryType, model: type[BaseModel]) -> APIRoute:
    async def batch(name: DemoName, request: Request) -> Response:
        service: Service = request.app.state.service
        body = await read_body(request, service.settings)
        return batch_response(service, query_type, name, body, _accept(request))

    return _DirectRoute(
        f"{query_type.name}/batch",
        batch,
        query_type,
        summary=f"{query_type.summary}, many times",
        description=f"Many `{query_type.name}` queries on one version. One invalid query fails them all.\n\n"
        + _TABLES_NOTE,
        openapi_extra=json_body(model, {"queries": [query_type.example]}),
        response_model=query_type.models.answers,
        response_description="The answers, in the order of the queries.",
    )


class _DirectRoute(APIRoute):
    """Documented by FastAPI but called directly: resolving parameters takes longer than most searches."""

    def __init__(self, subpath: str, endpoint: Any, query_type: QueryType, **documentation: Any) -> None:
        router_errors = [502] if issubclass(query_type.models.query, GroupQuery) else []
        super().__init__(
            f"/v1/datasets/{{name}}/{subpath}",
            endpoint,
            methods=["POST"],
            operation_id=subpath.replace("-", "_").replace("/", "_"),
            tags=["queries"],
            responses=problems(404, 409, 413, 422, *router_errors),
            **documentation,
        )
        self.app = self._call_endpoint

    async def _call_endpoint(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["query_string"]:
            raise InvalidInputError("A query takes nothing in the query string. Put its fields in the JSON body.")
        response = await self.endpoint(scope["path_params"]["name"], Request(scope, receive))
        await response(scope, receive, send)
