from unittest import mock

from nearfar.app.server import middleware
from tests.api import refused


def test_an_unknown_route_is_a_problem(client):
    refused(client.get("/v2/datasets"), 404, "/v2/datasets", "/docs")
    refused(client.post("/v1/datasets/shops/knn", json={}), 404, "knn")


def test_a_wrong_verb_is_told_every_right_one(client):
    response = client.post("/v1/datasets/shops")

    refused(response, 405, "PUT")
    assert response.headers["allow"] == "DELETE, GET, HEAD, PUT"
    refused(client.get("/v1/datasets/shops/ann"), 405, "POST")
    refused(client.post("/docs/assets/swagger-ui.css"), 405, "GET")


def test_a_fault_points_to_the_log_and_gives_nothing_away(client, monkeypatch):
    monkeypatch.setattr(client.app.state.service.catalog, "describe_all", lambda: {}["secret"])
    monkeypatch.setattr(middleware, "log", log := mock.Mock())
    response = client.get("/v1/datasets")

    refused(response, 500, response.headers["x-request-id"])
    log.exception.assert_called_once_with("unexpected error", request_id=response.headers["x-request-id"])
    assert "secret" not in response.text
