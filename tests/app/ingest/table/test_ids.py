import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.app.ingest.table.ids import first_duplicate

ALIKE = st.builds("".join, st.lists(st.sampled_from(["", "a", "\0", "é", "12345678"]), max_size=4))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(ALIKE, max_size=8))
def test_the_first_repeat_is_the_one_a_plain_search_finds(ids):
    repeats = [(ids.index(one), row) for row, one in enumerate(ids) if one in ids[:row]]
    sliced = pa.array(["padding", *ids], pa.large_string())[1:]
    assert first_duplicate(sliced) == (repeats[0] if repeats else None)
