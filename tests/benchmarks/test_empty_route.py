import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from benchmarks.empty_route import create_app


def test_the_empty_route_parses_the_body_and_answers_nothing():
    client, path = TestClient(create_app()), "/v1/datasets/any/ann"
    assert client.post(path, json={"group": [[0, 0]], "weights": [1], "k": 1}).json() == {}
    with pytest.raises(ValidationError):
        client.post(path, json={"group": "none"})
