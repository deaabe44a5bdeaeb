import json
import random
from unittest import mock

import numpy as np
import pytest

from app.queries import running
from app.queries.uniform import read_uniform
from app.schemas.parsing import parse_batch
from app.schemas.queries import GroupKnnBatch, GroupKnnQuery, GroupQuery
from tests.api import SHOPS, ask, upload

ONE = '{"group": [[0, 1.5], [2e1, -3]], "weights": [1, 2], "k": 2, "order": "farthest"}'


def batch(*queries):
    return f'{{"queries": [{", ".join(queries)}]}}'.encode()


def assert_agrees_with_the_models(found, body):
    queries = parse_batch(GroupKnnBatch, body)
    assert found.groups.tolist() == [query.group for query in queries]
    weights = [None] * len(queries) if found.weights is None else found.weights.tolist()
    assert weights == [query.weights for query in queries]
    shared = {"group": found.first.group, "weights": found.first.weights}
    assert all(query.model_copy(update=shared).model_dump() == found.first.model_dump() for query in queries)


def test_every_digit_is_read_as_the_models_read_it():
    rng = np.random.default_rng(0)
    groups = rng.normal(size=(200, 3, 2)) * 10.0 ** rng.integers(-300, 99, (200, 3, 2))
    body = json.dumps({"queries": [{"group": group} for group in groups.tolist()]}, indent=1).encode()

    assert_agrees_with_the_models(read_uniform(GroupKnnQuery, body), body)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "true"),
        ("1.5", '"1.5"'),
        ("1.5", "null"),
        ("1.5", "1.5, 2"),
        ("[1, 2]", "[1]"),
        ('"weights": [1, 2], ', ""),
        ('"k": 2', '"k": 3'),
        ('"k": 2', '"k": 2.0'),
        ('"k": 2', '"kay": 2'),
        ('"k": 2', '"k": 2, "where": []'),
    ],
)
def test_one_query_that_differs_leaves_the_batch_to_the_models(old, new):
    assert read_uniform(GroupKnnQuery, batch(ONE, ONE)) is not None
    assert read_uniform(GroupKnnQuery, batch(ONE, ONE.replace(old, new))) is None


def test_a_field_of_another_route_leaves_the_batch_to_the_models():
    assert read_uniform(GroupQuery, batch(ONE, ONE)) is None


def test_a_damaged_body_is_read_only_if_the_models_read_it_alike():
    rng, read = random.Random(0), 0
    for _ in range(3000):
        body = bytearray(batch(ONE, ONE))
        at = rng.randrange(len(body) + 1)
        body[at : at + rng.randrange(4)] = bytes(rng.choices(b'[]{},:"0129.-+e \n\0\xff', k=rng.randrange(3)))
        if found := read_uniform(GroupKnnQuery, bytes(body)):
            assert_agrees_with_the_models(found, bytes(body))
            read += 1
    assert read > 50


def test_a_uniform_batch_is_answered_without_a_model_for_each_query(client):
    upload(client, "shops", SHOPS)
    queries = [{"group": [[x, 0], [0, 5]], "weights": [1, x], "k": 2, "member_distances": True} for x in (1, 9, 30)]

    with mock.patch.object(running, "parse_batch", side_effect=AssertionError):
        answers = ask(client, "shops/ann/batch", queries=queries)["answers"]
    assert [one["results"] for one in answers] == [ask(client, "shops/ann", **query)["results"] for query in queries]
