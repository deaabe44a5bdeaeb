import json

import numpy as np
import pytest

from nearfar.app.answers import pieces
from nearfar.app.queries import threaded_response
from tests.api import upload

RNG = np.random.default_rng(0)
NOTES = {
    "points": RNG.uniform(-50, 50, (40, 2)).tolist(),
    "properties": [{"note": "x" * int(length)} for length in RNG.choice([0, 10, 3000], 40)],
    "metric": "haversine",
}
GROUP = {"group": [[0, 0], [5, 5]], "k": 30}
REQUESTS = [
    ("ann", GROUP | {"member_distances": True}, "*/*"),
    ("ann", GROUP, "application/geo+json"),
    ("closest-pair", {"k": 50}, "*/*"),
    ("closest-pair", {"k": 50}, "application/geo+json"),
    ("reverse-nn", {"point": [0, 0], "k": 100}, "*/*"),
    ("ann/batch", {"queries": [GROUP, GROUP | {"k": 1}, GROUP | {"k": 1, "member_distances": True}] * 3}, "*/*"),
    ("points", None, "*/*"),
]


def sent(client, route, query, accept="*/*"):
    """The chunks of the answer's body, as the app sends them."""
    chunks = []

    async def recording(scope, receive, send):
        async def record(message):
            chunks.append(message.get("body", b""))
            await send(message)

        await client.app(scope, receive, record)

    client._transport.app = recording
    verb = "POST" if query else "GET"
    assert client.request(verb, f"/v1/datasets/notes/{route}", json=query, headers={"accept": accept}).is_success
    return chunks


def without_times(chunks):
    return json.loads(b"".join(chunks), object_hook=lambda fields: fields | {"took_ms": 0})


def test_an_answer_in_pieces_is_the_same_as_one_written_whole(client, monkeypatch, subtests):
    upload(client, "notes", NOTES)
    whole = [sent(client, *request) for request in REQUESTS]
    monkeypatch.setattr("nearfar.app.queries.dispatch._INLINE_ANSWER_BYTES", 0)
    for module, name in (pieces, "PIECE_BYTES"), (threaded_response, "_CHUNK_BYTES"):
        monkeypatch.setattr(module, name, 8000)

    for request, expected in zip(REQUESTS, whole, strict=True):
        with subtests.test(str(request)):
            chunks = sent(client, *request)
            assert len(chunks) > 3 and max(map(len, chunks)) < 24_000
            assert without_times(chunks) == without_times(expected)


@pytest.mark.parametrize(
    ("text", "route", "query"),
    [
        (100_000, "closest-pair", {"k": 100}),
        (0, "ann", {"group": [[0.1, 0.2]] * 40_000, "k": 20, "member_distances": True}),
    ],
)
def test_long_texts_and_member_distances_are_sent_a_few_megabytes_at_a_time(client, text, route, query):
    upload(client, "notes", {"points": NOTES["points"], "properties": [{"note": "x" * text}] * 40})
    client.event_hooks["response"] = []  # Checking this much against the schema takes seconds.

    lengths = list(map(len, sent(client, route, query)))
    assert sum(lengths) > 12 << 20 and max(lengths) < 4 << 20
