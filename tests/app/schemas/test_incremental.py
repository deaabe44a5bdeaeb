import json
import random
import tracemalloc

import pytest

from nearfar.app import json_stream
from nearfar.app.errors import InvalidInputError
from nearfar.app.schemas import incremental
from nearfar.app.schemas.incremental import batch_slices, parse_query
from nearfar.app.schemas.parsing import parse
from nearfar.app.schemas.queries import GroupBatch, GroupQuery
from nearfar.app.settings import Settings
from nearfar.engine.regions.circles import MAX_CIRCLES

SETTINGS = Settings.model_construct(max_group=20_000, max_batch=100)
QUERY = {
    "group": [[0, 1.5], [2e1, -3], [1e-300, 2**70]] * 4,
    "weights": [1, 2, 0.1] * 4,
    "within": {"min": [0, 0], "max": [1, 1]},
    "where": [{"field": "é,[", "any_of": ['"],{', 7, True]}, {"field": "n", "min": 2**70}],
}


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except InvalidInputError:
        return "refused"


@pytest.mark.parametrize("window", [16, 100])
def test_a_body_read_through_a_window_is_taken_or_refused_as_it_is_whole(monkeypatch, window):
    for module in (json_stream, incremental):
        monkeypatch.setattr(module, "WINDOW", window)
    rng, taken = random.Random(0), 0
    for _ in range(1500):
        body = bytearray(json.dumps(QUERY, ensure_ascii=False).encode())
        at = rng.randrange(len(body) + 1)
        body[at : at + rng.randrange(3)] = bytes(rng.choices(b'[]{},:"0129.-+e \n\0\xff', k=rng.randrange(3)))
        whole = outcome(parse, GroupQuery, bytes(body))
        assert outcome(parse_query, GroupQuery, bytes(body), SETTINGS) == whole, body
        taken += whole != "refused"
    assert taken > 200


@pytest.mark.parametrize(
    ("opening", "item", "words"),
    [
        (b'{"group": [', b"[0,1],", "group is past .*MAX_GROUP"),
        (b'{"weights": [', b"1,", "weights is past .*MAX_GROUP"),
        (b'{"queries": [{"group": [[0]]}, {"group": [', b"[0,1],", r"queries\[1\].group is past .*MAX_GROUP"),
        (b'{"queries": [', b"{},", "queries is past .*MAX_BATCH"),
        (b'{"group": [[', b"1,", r"group\[0\].*values besides"),
        (b'{"where": [', b"{},", "where.*values besides"),
        (b'{"within": {', b'"a":[' + b"[]," * 50_000 + b"[]],", "within.a.*values besides"),
        (b'{"k": ', b"[", "nested too deeply"),
    ],
)
def test_parsing_stops_as_soon_as_a_limit_is_passed(opening, item, words):
    body = opening + item * ((32 << 20) // len(item))

    tracemalloc.start()
    try:
        with pytest.raises(InvalidInputError, match=words):
            if b"queries" in opening:
                list(batch_slices(body, GroupBatch, SETTINGS))
            parse_query(GroupQuery, body, SETTINGS)
        assert tracemalloc.get_traced_memory()[1] < 48 << 20
    finally:
        tracemalloc.stop()


def test_the_largest_group_is_within_the_limit_on_values():
    body = json.dumps({"group": [[0] * 16] * 100_000, "weights": [1] * 100_000}).encode()

    assert len(parse_query(GroupQuery, body, Settings.model_construct()).group) == 100_000


def test_as_many_circles_are_parsed_as_the_engine_takes():
    def circles(count):
        body = json.dumps({"group": [[0, 0]], "circles": [{"center": [0, 0], "radius": 1}] * count}).encode()
        return parse_query(GroupQuery, body, SETTINGS).circles

    assert len(circles(MAX_CIRCLES)) == MAX_CIRCLES
    with pytest.raises(InvalidInputError, match="circles is past the limit of 100,000"):
        circles(MAX_CIRCLES + 1)
