"""The parts of the schema that FastAPI cannot see, and the changes that suit it to client generators."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from nearfar.app.queries.query_table import QUERY_TYPES
from nearfar.app.routes.problems import MEDIA_TYPE
from nearfar.app.schemas.common import Problem
from nearfar.app.schemas.datasets import Edit, NewDataset
from nearfar.app.server.access import PROBES, WRITES

Schema = dict[str, Any]

DESCRIPTION = """\
Exact group, reverse and closest-pair proximity queries on sets of points.

A point is 1 to 16 numbers. A geographic one is `[longitude, latitude]` in degrees, and its distances are
metres. The examples of queries run on `nearfar serve --demo`.

The server takes a little more than this schema declares: an integer as an id, a number or boolean in
`any_of` and `none_of`, null for a field that has no default, and a file as the multipart field `file`.

Every query, batch and page of points also answers to `Accept: text/csv` and to
`Accept: application/vnd.apache.arrow.stream`.
Answers may gain fields, and values of `method`, `metric`, `state` and `type`.
"""
TAGS = [
    {"name": "queries", "description": "Ask about a dataset's points."},
    {"name": "datasets", "description": "Upload, read, change and delete sets of points."},
    {"name": "operations", "description": "Watch the server."},
]
BINARY = {"schema": {"type": "string", "format": "binary"}}

_REFERENCE = "#/components/schemas/{model}"
# Without a format, generators choose 32 bits, which rounds coordinates and overflows on `work` and `bytes`.
_FORMATS = {"number": "double", "integer": "int64"}
# Generated clients take the required arguments and then the others, each in the schema's order. So that positional
# calls keep working, the fields of these models and the parameters of these operations start as in the first release.
_GROUP_ORDER = "group metric method within where weights k member_distances"
_RELEASED_ORDER = {
    "GroupQuery": _GROUP_ORDER,
    "GroupKnnQuery": f"{_GROUP_ORDER} aggregate order quorum",
    "ReverseQuery": "metric method within where point id k rivals limit",
    "PairQuery": "metric method within where k",
    "put_file": "name metric columns id_column encoding skip_invalid indexes If-Match",
}
_PROBLEMS = {
    400: "The request has a `Content-Range`. An upload cannot be resumed.",
    401: "The server needs a key, and this one is missing or wrong.",
    403: "The read key cannot write, or the Host header or the calling page's origin is not allowed.",
    404: "There is no dataset of that name.",
    408: "The body stopped arriving.",
    409: "The stored dataset is damaged, or was written by a newer release.",
    412: "`If-Match` does not name the current version.",
    413: "The request is past a size limit.",
    415: "The `Content-Encoding` is not gzip.",
    422: "The request is invalid or past a limit. `detail` says where, and what to do.",
    502: "The router of the `travel` mode gave no valid table of times, or a trip above the mode's top speed.",
    503: "The server is starting or busy, a router is down, or time ran out. `Retry-After` says if a retry can help.",
    507: "The disk is full. The old version stands.",
}
# FastAPI never sees these: routes read their own bodies, under the size limits.
_BODY_MODELS: list[type[BaseModel]] = [
    Problem,
    NewDataset,
    Edit,
    *(model for query_type in QUERY_TYPES for model in (query_type.models.query, query_type.models.batch) if model),
]


def problems(*statuses: int) -> dict[int | str, Schema]:
    content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model=Problem.__name__)}}}
    return {status: {"description": _PROBLEMS[status], "content": content} for status in statuses}


def json_body(model: type[BaseModel], example: Schema) -> Schema:
    content = {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}, "example": example}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def complete_schema(draft: Schema) -> Schema:
    _, body_models = models_json_schema([(model, "validation") for model in _BODY_MODELS], ref_template=_REFERENCE)
    for name, model in body_models["$defs"].items():
        if "properties" in model:
            model["properties"] = _in_released_order(name, model["properties"])
    models = draft["components"]["schemas"] | body_models["$defs"]
    paths = {path: _complete_path(path, operations) for path, operations in draft["paths"].items()}
    bearer = {"type": "http", "scheme": "bearer", "description": "Needed only if the server has a key set."}
    components = {
        "schemas": {name: _simplify(models[name]) for name in sorted(models)},
        "securitySchemes": {"key": bearer},
    }
    return draft | {"paths": paths, "components": components}


def _complete_path(path: str, operations: Schema) -> Schema:
    """Add the error responses that come from the middleware, and from reading a body."""
    access_errors = () if path in PROBES else (401, 403, 503) if path.startswith("/v1") else (401, 403)
    completed = {}
    for verb, operation in operations.items():
        statuses = [*access_errors]
        if "requestBody" in operation:
            statuses += (400, 408, 415) if verb.upper() in WRITES else (408, 415)
        responses = operation["responses"] | {str(status): one for status, one in problems(*statuses).items()}
        completed[verb] = operation | {"responses": dict(sorted(responses.items()))}
        if access_errors:
            completed[verb]["security"] = [{"key": []}, {}]
        if "parameters" in operation:
            parameters = {one["name"]: _simplify_parameter(one) for one in operation["parameters"]}
            completed[verb]["parameters"] = list(_in_released_order(operation["operationId"], parameters).values())
    return completed


def _in_released_order(owner: str, arguments: Schema) -> Schema:
    return {name: arguments[name] for name in _RELEASED_ORDER.get(owner, "").split()} | arguments


def _simplify_parameter(parameter: Schema) -> Schema:
    schema = _simplify(parameter["schema"])
    schema.pop("description", None)
    examples = schema.pop("examples", None)
    return parameter | {"schema": schema} | ({"example": examples[0]} if examples else {})


def _simplify(schema: Schema) -> Schema:
    """Leave out what client generators handle badly.

    They turn `anyOf` with null into wrapper types, a title into the name of a new type, and a field with a
    default into a required one. Descriptions give the defaults.
    """
    plain = {key: value for key, value in schema.items() if key not in ("title", "default", "anyOf")}
    if "anyOf" in schema:
        (only,) = (option for option in schema["anyOf"] if option != {"type": "null"})
        plain = only | plain
    if plain.get("type") in _FORMATS:
        plain["format"] = _FORMATS[plain["type"]]
    if "items" in plain:
        plain["items"] = _simplify(plain["items"])
    if "properties" in plain:
        plain["properties"] = {name: _simplify(field) for name, field in plain["properties"].items()}
    return plain
