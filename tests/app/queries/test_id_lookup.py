import random

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from nearfar.app.queries.id_lookup import named_rows


@pytest.mark.parametrize("count", [0, 1, 2, 7, 64, 100])
@pytest.mark.parametrize("asked", [0, 5, 300])
def test_few_ids_and_many_are_found_as_a_scan_finds_them(count, asked):
    rng = random.Random(0)
    pool = ["", *(a + b + c for a in "aZé\uffff😀" for b in "01234" for c in ["", *"\0xyz"])]
    stored, wanted = rng.sample(pool, count), rng.choices(pool, k=asked)
    ids = pa.array(stored, pa.large_string())

    rows = named_rows(wanted, ids, pc.sort_indices(ids).to_numpy())
    assert rows.tolist() == [stored.index(text) for text in wanted if text in stored]
