import random
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from nearfar.app.store import id_index
from nearfar.app.store.id_index import WantedIds, build_id_index
from nearfar.app.table import PointTable

POOL = [
    "",
    *(
        a + b + c
        for a in ["a", "Z", "é", "\uffff", "😀", "8 bytes!", "x" * 62]
        for b in "01234"
        for c in ["", *"\0xyz"]
    ),
]


def text(values):
    return pa.array(["sliced off", *values], pa.large_string())[1:]


@pytest.mark.parametrize("count", [0, 1, 2, 7, 100])
@pytest.mark.parametrize("asked", [0, 5, 300])
@pytest.mark.parametrize("colliding", [False, True])
def test_ids_are_found_as_a_scan_finds_them(count, asked, colliding, monkeypatch):
    if colliding:
        monkeypatch.setattr(id_index, "hashes", lambda ids: np.zeros(len(ids), np.uint64))
    rng = random.Random(0)
    stored, wanted = rng.sample(POOL, count), rng.choices(POOL, k=asked)
    table = PointTable(np.zeros((count, 1)), "l2", text(stored), {})

    rows = WantedIds(text(wanted)).rows_in(table, build_id_index(table.ids))
    assert rows.tolist() == [stored.index(one) for one in wanted if one in stored]


@pytest.mark.parametrize("wanted", [["2"], ["9"], ["2\n"], ["9", "02", "-1", "2\n", "2", "", "1e0", "9" * 30]])
def test_ids_that_are_not_stored_are_places_in_upload_order(wanted):
    whole = PointTable(np.zeros((3, 1)), "l2", None, {})

    for table, ids in (whole, ["0", "1", "2"]), (replace(whole, seq=np.array([2, 5, 9])), ["2", "5", "9"]):
        assert WantedIds(text(wanted)).rows_in(table, None).tolist() == [ids.index(one) for one in wanted if one in ids]


def test_the_hash_is_the_one_that_stored_indexes_of_this_format_have():
    found = id_index.hashes(text(["a", "more than one word", "x" * 65])).tolist()

    assert (id_index.ID_INDEX_FORMAT, found) == (1, [2869131713813255963, 5600193474821744462, 17979550226353564146])


def test_similar_ids_do_not_share_a_hash():
    ids = text([f"https://example.org/{number}/places/north" for number in range(50_000)])

    assert len(np.unique(build_id_index(ids) >> np.uint64(31))) >= len(ids) - 2
