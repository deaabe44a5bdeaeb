from unittest import mock

import pytest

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


def test_a_refusal_about_columns_shows_the_first_five_rows_as_text(client):
    content = "name,a,\n" + "".join(f"{'n' * 150 * row},0{row},\n" for row in range(7))
    table = client.put("/v1/datasets/shops/file", content=content).json()["table"]

    assert table["columns"] == ["name", "a", "2"]
    assert table["rows"][:2] == [["", "00", ""], ["n" * 150, "01", ""]]
    assert [len(row[0]) for row in table["rows"]] == [0, 150, 200, 200, 200]


@pytest.mark.parametrize("query", ["columns=x,q", "columns=x,0", "id_column=q", "id_column=n", "metric=haversine"])
@pytest.mark.parametrize("content", ["x,y,n\n1,200.5,\n", '[{"x": 1, "y": 200.5, "n": null}]'])
def test_so_does_any_refusal_that_other_columns_may_mend(client, query, content):
    response = client.put(f"/v1/datasets/shops/file?{query}", content=content)

    assert response.json()["table"] == {"columns": ["x", "y", "n"], "rows": [["1", "200.5", ""]]}


def test_other_refusals_have_no_table(client):
    assert "table" not in client.put("/v1/datasets/shops/file?encoding=none", content="x,y\n1,2\n").json()
