import json
import random
import tracemalloc

import numpy as np
import pytest

from nearfar.app import json_stream
from nearfar.app.errors import InvalidInputError
from nearfar.app.schemas import incremental, polygons
from nearfar.app.schemas.incremental import batch_slices, parse_query
from nearfar.app.schemas.parsing import parse, validate
from nearfar.app.schemas.queries import PairBatch, PairQuery
from nearfar.app.settings import Settings
from nearfar.engine.regions.polygon import MAX_VERTICES

SETTINGS = Settings.model_construct()
RING = [[0, 0], [4.5, 0, 12], [4, 4e0], [-1e-3, 2**70], [1, 1], [0, 0]]
TRIANGLE = [[0, 0], [1, 0], [0, 1], [0, 0]]


def body_of(kind, coordinates):
    return json.dumps({"polygon": {"coordinates": coordinates, "type": kind}}, separators=(",", ":")).encode()


def outcome(read, *arguments):
    try:
        return [[ring.tolist() for ring in rings] for rings in read(*arguments).polygon.parts]
    except InvalidInputError:
        return "refused"


@pytest.mark.parametrize("window", [8, 40, 100])
def test_a_polygon_read_through_a_window_is_taken_or_refused_as_it_is_whole(monkeypatch, window):
    for module in (json_stream, incremental):
        monkeypatch.setattr(module, "WINDOW", window)
    bodies = body_of("Polygon", [RING * 4, RING]), body_of("MultiPolygon", [[RING], [RING * 4, RING], [RING]])
    rng, taken = random.Random(0), 0
    for _ in range(1000):
        body = bytearray(rng.choice(bodies))
        at = rng.randrange(len(body) + 1)
        body[at : at + rng.randrange(3)] = rng.choice(
            [b"", b"1", b"[", b"]", b",", b"true,", b'"1",', b"[],", b"[[0,0]],"]
        )
        whole = outcome(parse, PairQuery, bytes(body))
        assert outcome(parse_query, PairQuery, bytes(body), SETTINGS) == whole, body
        taken += whole != "refused"
    assert taken > 100


def ring_body(positions):
    return b'{"polygon":{"coordinates":[[%b]],"type":"Polygon"}}' % b",".join([b"[0.5,1.5]"] * positions)


def test_the_largest_polygon_is_parsed():
    (ring,) = parse_query(PairQuery, ring_body(MAX_VERTICES + 1), SETTINGS).polygon.coordinates

    assert ring.shape == (polygons.MAX_VERTICES + 1, 2)


def test_a_large_polygon_is_parsed_in_a_few_times_the_size_of_its_numbers():
    body = ring_body(1 << 18)

    tracemalloc.start()
    try:
        (ring,) = parse_query(PairQuery, body, SETTINGS).polygon.coordinates
        assert tracemalloc.get_traced_memory()[1] < 4 * ring.nbytes
    finally:
        tracemalloc.stop()


def test_the_limits_hold_for_each_polygon_of_a_batch(monkeypatch):
    monkeypatch.setattr(polygons, "MAX_VERTICES", 150_000)
    monkeypatch.setattr(polygons, "MAX_RINGS", 40_000)

    def polygons_of(*bodies):
        slices = batch_slices(b'{"queries":[%b]}' % b",".join(bodies), PairBatch, SETTINGS)
        return [validate(PairQuery, query).polygon for queries in slices for query in queries]

    islands, coast = body_of("MultiPolygon", [[TRIANGLE]] * 40_000), body_of("Polygon", [[[0, 0]] * 150_001])
    assert [len(polygon.parts) for polygon in polygons_of(islands, coast, coast)] == [40_000, 1, 1]
    with pytest.raises(InvalidInputError, match=r"polygon is past .* 40,000 rings"):
        polygons_of(coast, body_of("MultiPolygon", [[TRIANGLE]] * 40_001))
    with pytest.raises(InvalidInputError, match=r"polygon is past .* 150,000 vertices"):
        polygons_of(body_of("Polygon", [[[0, 0]] * 150_010]))


def test_the_digest_tells_apart_the_same_numbers_in_other_rings_or_parts():
    shapes = [[[RING, RING]], [[RING], [RING]], [[RING * 2]], [[RING, TRIANGLE]], [[RING]]]
    digests = [parse(PairQuery, body_of("MultiPolygon", shape)).polygon.digest() for shape in shapes]

    assert len(set(digests)) == len(shapes)
    as_floats = [np.array([position[:2] for position in RING], float).tolist()]
    assert parse(PairQuery, body_of("Polygon", as_floats)).polygon.digest() == digests[-1]
