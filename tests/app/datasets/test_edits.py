import random

import pyarrow as pa
import pytest

from nearfar.app.datasets.edits import apply_edit
from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest import IdList, Lists, UploadLimits
from tests.app.ingest.uploads import LIMITS, contents, ids, properties, table_from_json


@pytest.fixture
def table():
    return table_from_json([[0, 0], [1, 1]], ["a", "b"], [{"n": 1, "s": "x"}, {"n": 2}], "l2", LIMITS)


def edit(table, points=None, ids=None, properties=None, delete=None, limits=LIMITS):
    deleted = IdList("delete", limits)
    deleted.extend(delete or [])
    return apply_edit(table, Lists.of(points, ids, properties, limits, "upsert."), deleted.column(), limits)


def test_random_edits_match_an_ordered_dictionary():
    rng = random.Random(1)
    table = table_from_json([[row] for row in range(5)], None, None, "l1", LIMITS)
    model = {str(row): ([row], {}) for row in range(5)}
    for step in range(200):
        touched = rng.sample([str(number) for number in range(12)], rng.randrange(7))
        cut = rng.randrange(len(touched) + 1)
        upserted, deleted = touched[:cut], touched[cut:]
        points = [[rng.random()] for _ in upserted]
        given = [rng.choice([None, {}, {"a": step}, {"b": str(step)}]) for _ in upserted]
        table = edit(table, points, upserted, given, deleted * 2)
        for name, point, new in zip(upserted, points, given, strict=True):
            model[name] = (point, model.get(name, (None, {}))[1] if new is None else new)
        model = {name: row for name, row in model.items() if name not in deleted}

        assert ids(table) == list(model)
        assert table.points.tolist() == [point for point, _ in model.values()]
        for name, values in properties(table).items():
            assert values == [own.get(name) for _, own in model.values()]


def test_a_moved_point_keeps_its_place_and_properties_and_the_old_table_stands(table):
    before = contents(table)
    moved = edit(table, [[5, 5]], ["a"])
    assert moved.points.tolist() == [[5, 5], [1, 1]]
    assert properties(moved) == properties(table)
    assert contents(table) == before


def test_row_numbers_are_stored_as_ids_only_once_they_differ_from_them():
    table = table_from_json([[0], [1], [2]], None, None, "l2", LIMITS)

    assert edit(table, [[5], [6]], ["3", "1"], delete=["01", "9"]).ids is None
    assert edit(table, delete=["2"]).ids is None
    assert ids(edit(table, [[5], [6]], ["4", "3"])) == [*"01243"]
    assert ids(edit(table, [[5]], ["3"], delete=["1"])) == [*"023"]


def test_an_emptied_table_keeps_its_shape_and_takes_points_again(table):
    empty = edit(table, delete=["a", "b", "unknown"])
    assert empty.points.shape == (0, 2)
    assert properties(edit(empty, [[3, 3]], [9], [{"n": "text now"}])) == {"n": ["text now"], "s": [None]}


def test_an_integer_property_widens_to_take_a_fraction(table):
    column = edit(table, [[2, 2]], ["c"], [{"n": 0.5}]).properties["n"]
    assert (column.type, column.to_pylist()) == (pa.float64(), [1, 2, 0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [[0, 0]]}, "upsert.ids is missing"),
        ({"points": [], "ids": ["a"]}, "upsert.ids has 1 item for 0 points"),
        ({"points": [[0]], "ids": ["a"]}, "1 dimension"),
        ({"points": [[0, None]], "ids": ["a"]}, r"upsert.points\[0\]"),
        ({"points": [[0, 0]] * 2, "ids": ["z", "z"]}, "unique"),
        ({"points": [[0, 0]], "ids": [7], "delete": ["7"]}, "'7' is in both"),
        ({"delete": [1.5]}, r"delete\[0\]"),
        ({"points": [[0, 0]], "ids": ["c"], "properties": [{"n": "3"}]}, "'n'.*integer"),
    ],
)
def test_a_bad_edit_names_the_cause(table, arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        edit(table, **arguments)


def test_an_edit_cannot_grow_a_table_past_the_limit(table):
    with pytest.raises(TooLargeError):
        edit(table, [[2, 2]], ["c"], limits=UploadLimits(max_points=2))
