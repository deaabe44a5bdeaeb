"""Every error as RFC 9457 `application/problem+json`."""

import re
from collections.abc import Mapping
from http import HTTPStatus

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException

from nearfar.app import errors
from nearfar.app.schemas.parsing import describe_errors
from nearfar.engine import NotEnoughMemoryError, QueryError

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Exception], int] = {
    errors.UnauthorizedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.UnreadableDatasetError: 409,
    errors.StaleVersionError: 412,
    errors.TooLargeError: 413,
    errors.InvalidInputError: 422,
    QueryError: 422,
    NotEnoughMemoryError: 422,
    errors.RouterError: 502,
    errors.UnavailableError: 503,
    errors.TimeLimitError: 503,
    errors.StorageFullError: 507,
}
_HEADERS: dict[type[Exception], dict[str, str]] = {
    errors.UnauthorizedError: {"WWW-Authenticate": "Bearer"},
    errors.UnavailableError: {"Retry-After": "2"},
}
# What other services call a search for nearest neighbours.
_GUESSED_PATH = re.compile(
    r"/(?:(?:k[-_]?)?(?:nn|near(?:est|by)?|closest|neighbou?rs?)(?:[-_](?:neighbou?rs?|points?))?"
    r"|search|query|radius|range|within)(?:/batch)?/?$",
    re.IGNORECASE,
)


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, table: errors.TablePreview | None = None
) -> Response:
    readable = detail.encode(errors="backslashreplace").decode()  # A user's text may hold a lone surrogate.
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": readable}
    return Response(orjson.dumps(body | {"table": table} if table else body), status, headers, MEDIA_TYPE)


def problem_from(error: Exception) -> Response:
    error_type = next(error_type for error_type in type(error).__mro__ if error_type in _STATUSES)
    table = error.table if isinstance(error, errors.ColumnsError) else None
    return problem(_STATUSES[error_type], str(error), _HEADERS.get(error_type), table)


def handle_errors(api: FastAPI) -> None:
    for error_type in _STATUSES:
        api.exception_handler(error_type)(_known_error)
    api.exception_handler(RequestValidationError)(_bad_parameters)
    api.exception_handler(HTTPException)(_http_error)


async def _known_error(_: Request, error: Exception) -> Response:
    return problem_from(error)


async def _bad_parameters(_: Request, invalid: RequestValidationError) -> Response:
    # Each location starts with `path`, `query` or `header`.
    return problem(422, describe_errors([error | {"loc": error["loc"][1:]} for error in invalid.errors()]))


async def _http_error(request: Request, error: HTTPException) -> Response:
    # A mount, such as that of the assets of /docs, adds its own path to `root_path`.
    root = request.scope.get("app_root_path", request.scope.get("root_path", ""))
    path = request.scope["path"].removeprefix(root)
    if error.status_code == 404 and request.method == "POST" and _GUESSED_PATH.search(path):
        dataset = f"{root}/v1/datasets/{{name}}"
        return problem(
            404,
            f"There is no route {root}{path:.200}. For the points nearest to a place, POST to {dataset}/ann "
            'with a group of one: {"group": [[x, y]], "k": 5}, and add `max_distance` for a radius. '
            f"For the neighbours of every stored point, POST to {dataset}/join.",
        )
    if error.status_code == 404:
        return problem(404, f"There is no route {root}{path:.200}. {root}/docs lists them.")
    if error.status_code == 405:
        routes = [route for route in iter_route_contexts(request.app.routes) if route.path_regex.match(path)]
        methods = {method for route in routes for method in route.methods or ["GET"]}
        allowed = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
        return problem(405, f"This route takes {allowed}, not {request.method}.", {"Allow": allowed})
    return problem(error.status_code, error.detail, error.headers)
