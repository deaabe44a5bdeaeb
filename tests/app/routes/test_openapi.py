import json
import re

from nearfar.app.routes import create_api
from tests.api import SCHEMA

OPERATIONS = [(verb, path, one) for path, verbs in SCHEMA["paths"].items() for verb, one in verbs.items()]


def test_the_committed_schema_is_current():
    assert create_api().openapi() == SCHEMA, "Run: python -m openapi.update"


def test_the_schema_avoids_what_generators_stumble_on():
    text = json.dumps(SCHEMA)

    assert not re.findall(r'"(prefixItems|anyOf|oneOf|allOf|null|contentMediaType|HTTPValidationError)"', text)
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', text)) == set(SCHEMA["components"]["schemas"])


def test_a_generated_client_takes_the_released_arguments_in_their_released_places():
    models = SCHEMA["components"]["schemas"]
    arguments = {name: list(model.get("properties", ())) for name, model in models.items()}
    arguments |= {one["operationId"]: [each["name"] for each in one.get("parameters", ())] for *_, one in OPERATIONS}

    for owner, released in {
        "Condition": "field any_of none_of min max",
        "GroupQuery": "group metric method within where weights k member_distances",
        "GroupKnnQuery": "group metric method within where weights k member_distances aggregate order quorum",
        "NewDataset": "points ids properties metric indexes",
        "PairQuery": "metric method within where k",
        "ReverseQuery": "metric method within where point id k rivals limit",
        "put_file": "name metric columns id_column encoding skip_invalid indexes If-Match",
    }.items():
        assert arguments[owner][: len(released.split())] == released.split()


def test_every_number_is_declared_64_bits_wide():
    parts = []
    json.loads(json.dumps(SCHEMA), object_hook=lambda part: parts.append(part) or part)

    numeric = {(part["type"], part.get("format")) for part in parts if part.get("type") in ("number", "integer")}
    assert numeric == {("number", "double"), ("integer", "int64")}


def test_every_operation_has_a_short_id_a_description_and_one_model():
    assert len({one["operationId"] for *_, one in OPERATIONS}) == len(OPERATIONS)
    for _, path, operation in OPERATIONS:
        assert re.fullmatch("[a-z_]{3,20}", operation["operationId"])
        assert operation["description"]
        successes = [one for status, one in operation["responses"].items() if status.startswith("2")]
        assert len({json.dumps(one.get("content")) for one in successes}) == 1, path


def test_answers_are_open_to_new_fields_and_words():
    def reachable(part):
        for name in re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(part)):
            yield SCHEMA["components"]["schemas"][name]
            yield from reachable(SCHEMA["components"]["schemas"][name])

    models = json.dumps(list(reachable([one["responses"] for *_, one in OPERATIONS])))
    assert '"took_ms"' in models
    assert not re.findall('"enum"|"const"|"additionalProperties": false', models)


def test_every_example_works_on_the_demo(serve):
    client = serve(demo=True)
    with_examples = [
        (verb, path, one, body["example"])
        for verb, path, one in OPERATIONS
        if (body := one.get("requestBody", {}).get("content", {}).get("application/json"))
    ]

    assert with_examples
    for verb, path, operation, example in with_examples:
        name = next(one["example"] for one in operation["parameters"] if one["name"] == "name")
        response = client.request(verb, path.format(name=name), json=example)
        assert response.is_success, response.text
        assert response.json().get("results", True), path


def test_the_interactive_reference_needs_no_internet(client):
    page = client.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)

    assert assets
    assert "://" not in page
    assert all(client.get(asset).is_success for asset in assets)
    assert client.get("/openapi.json").json() == SCHEMA
