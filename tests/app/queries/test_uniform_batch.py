import json
import random
from unittest import mock

import numpy as np
import pytest

from nearfar import Budget
from nearfar.app.queries import batches, uniform_batch
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.query_table import QUERY_TYPES
from nearfar.app.queries.uniform_batch import answer_uniform
from tests.api import SHOPS, upload

QUERY_TYPE = next(query_type for query_type in QUERY_TYPES if query_type.name == "group-knn")
ONE = (
    '{"group": [[0, 1.5], [2e1, -3]], "weights": [1, 2], "k": 2, "order": "farthest",'
    ' "within": {"min": [0, 0], "max": [20.5, 20]}, "where": [{"field": "kind", "none_of": ["bar"]}]}'
)


@pytest.fixture
def context(client):
    upload(client, "shops", SHOPS)
    return QueryContext(client.app.state.service, "shops", Budget())


def batch(*queries):
    return f'{{"queries": [{", ".join(queries)}]}}'.encode()


def assert_agrees_with_the_general_path(found, context, body):
    with mock.patch.object(batches, "answer_uniform", return_value=[]):
        expected = batches.answer_batch(context, QUERY_TYPE, body)
    for answer, wanted in zip(found, expected, strict=True):
        assert answer.rows.tolist() == wanted.rows.tolist()
        np.testing.assert_equal(answer.columns, wanted.columns)


@pytest.mark.parametrize("indent", [None, 1])
def test_groups_of_any_size_and_k_keep_their_order_and_every_digit(context, monkeypatch, indent):
    monkeypatch.setattr(uniform_batch, "_SLICE_BYTES", 2000)
    rng = np.random.default_rng(0)
    groups = [rng.normal(size=(m, 2)) * 10.0 ** rng.integers(-300, 99, (m, 2)) for m in rng.integers(1, 4, 200)]
    queries = [{"group": group.tolist(), "k": int(rng.integers(1, 4)), "member_distances": True} for group in groups]
    body = json.dumps({"queries": queries}, indent=indent).encode()

    assert_agrees_with_the_general_path(answer_uniform(context, QUERY_TYPE, body), context, body)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "true"),
        ("1.5", '"1.5"'),
        ("1.5", "null"),
        ("1.5", "1.5, 2"),
        ("[1, 2]", "[1]"),
        ('"weights": [1, 2], ', ""),
        ('"group": [[0, 1.5], [2e1, -3]], ', ""),
        ('"k": 2', '"k": 0'),
        ('"k": 2', '"k": 10001'),
        ('"k": 2, ', ""),
        ('"k": 2', '"k": 2.0'),
        ('"k": 2', '"kay": 2'),
        ("20.5", "20.4"),
        ('"bar"', '"cafe"'),
    ],
)
def test_one_query_that_differs_leaves_the_batch_to_the_general_path(context, old, new):
    assert len(answer_uniform(context, QUERY_TYPE, batch(ONE, ONE))) == 2
    assert answer_uniform(context, QUERY_TYPE, batch(ONE, ONE.replace(old, new))) == []


def test_a_damaged_body_is_answered_only_as_the_general_path_answers_it(context):
    rng, answered = random.Random(0), 0
    for _ in range(3000):
        body = bytearray(batch(ONE, ONE))
        at = rng.randrange(len(body) + 1)
        body[at : at + rng.randrange(4)] = bytes(rng.choices(b'[]{},:"0129.-+e \n\0\xff', k=rng.randrange(3)))
        if found := answer_uniform(context, QUERY_TYPE, bytes(body)):
            assert_agrees_with_the_general_path(found, context, bytes(body))
            answered += 1
    assert answered > 50
