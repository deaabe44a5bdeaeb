"""A client for an app in this process, which holds every exchange against the committed schema."""

import json
import os
import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

from fastapi.testclient import TestClient
from jsonschema import Draft202012Validator

from nearfar.app.routes import queries
from nearfar.app.server.main import create_app
from nearfar.app.settings import Settings
from tests.servers import environment

SCHEMA = json.loads((Path(__file__).parent.parent / "openapi" / "openapi.json").read_text(encoding="utf-8"))
# Marks a request that uses one of the lenient forms, which the schema leaves out on purpose.
LENIENT = {"X-Test-Lenient": "yes"}
GEOJSON, CSV, ARROW = OTHER_FORMATS = "application/geo+json", "text/csv", "application/vnd.apache.arrow.stream"

SHOPS = {
    "points": [[0, 0], [0, 4], [0, 6], [10, 0], [10, 1], [30, 30]],
    "ids": ["a", "b", "c", "d", "e", "007"],
    "properties": [
        {"kind": "cafe", "seats": 10, "rating": 4.5, "open": True},
        {"kind": "bar", "seats": 20, "rating": 0.0, "open": False},
        {"kind": "cafe", "seats": 30},
        {"kind": "NA", "rating": 3.0, "open": True},
        {"seats": 2**53 + 1},
        {},
    ],
}
CITIES = {
    "points": [[-9.14, 38.72], [10.75, 59.91], [178.44, -18.14], [-175.2, -21.14]],
    "ids": ["lisbon", "oslo", "suva", "nukualofa"],
    "properties": [{"distance": "near"}, {}, {}, {}],
    "metric": "haversine",
}


@cache
def _query_routes(build=queries.routes):
    """They hold no state, and building them takes most of an app's start."""
    return list(build())


@contextmanager
def serving(data_dir, *, wait=True, **settings):
    with mock.patch.dict(os.environ, environment(), clear=True), mock.patch.object(queries, "routes", _query_routes):
        app = create_app(Settings(data_dir=data_dir, **settings))
    with TestClient(app, base_url="http://localhost") as client:
        client.event_hooks["response"] = [check_exchange]
        if wait:
            client.portal.call(app.state.service.ready.wait)
        yield client


def upload(client, name, dataset):
    return ok(client.put(f"/v1/datasets/{name}", json=dataset))


def ask(client, path, **query):
    return ok(client.post(f"/v1/datasets/{path}", json=query))


def ids(found):
    return [point["id"] for point in found]


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refused(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    for word in words:
        assert word in problem["detail"]


def check_exchange(response):
    request = response.request
    operation = _operation(request.method, request.url.path)
    if operation is None:
        return
    response.read()
    if response.status_code != 500:
        documented = operation["responses"][str(response.status_code)]
        assert all(header in response.headers for header in documented.get("headers", ()))
        media_type = response.headers.get("content-type", "").partition(";")[0]
        if media_type and media_type not in OTHER_FORMATS:
            schema = documented["content"][media_type]["schema"]
            if media_type.endswith("json"):
                _validator(schema["$ref"]).validate(response.json())
    body = operation.get("requestBody", {}).get("content", {}).get("application/json")
    if body and response.is_success and "x-test-lenient" not in request.headers:
        _validator(body["schema"]["$ref"]).validate(json.loads(request.read()))


def _operation(method, path):
    for template, operations in SCHEMA["paths"].items():
        if re.fullmatch(template.replace("{name}", "[^/]+"), path):
            return operations.get(method.lower())
    return None


@cache
def _validator(reference):
    """The schema lets answers gain fields. Here an undocumented one is an error."""
    models = {name: {"additionalProperties": False, **model} for name, model in SCHEMA["components"]["schemas"].items()}
    return Draft202012Validator({"$ref": reference, "components": {"schemas": models}})
