import pyarrow as pa
import pytest

from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest import UploadLimits
from tests.app.ingest.uploads import LIMITS, ids, properties, table_from_json

TWO = [[0, 0], [1, 1]]


def table(points=TWO, ids=None, properties=None, metric="l2", limits=LIMITS):
    return table_from_json(points, ids, properties, metric, limits)


def test_ids_are_exact_text():
    assert ids(table([[0], [1], [2]], ["007", 215250709085334181, 2**70])) == [
        "007",
        "215250709085334181",
        "1180591620717411303424",
    ]


def test_properties_get_one_type_each_and_null_where_missing():
    made = table(properties=[{"a": 1, "b": 1, "c": True, "d": "5", "e": None}, {"b": 0.5}])
    assert properties(made) == {
        "a": [1, None],
        "b": [1, 0.5],
        "c": [True, None],
        "d": ["5", None],
        "e": [None] * 2,
    }
    kinds = [pa.int64(), pa.float64(), pa.bool_(), pa.large_string(), pa.large_string()]
    assert [column.type for column in made.properties.values()] == kinds


def test_a_large_float_written_as_an_integer_is_a_number():
    made = table(properties=[{"mass": 123456789012345670000}, {"mass": 1}])
    assert properties(made) == {"mass": [1.2345678901234567e20, 1.0]}


def test_longitudes_are_wrapped():
    made = table([[190, 0], [-360, 90], [12.3, -90]], metric="haversine")
    assert made.points.tolist() == [[-170, 0], [0, 90], [12.3, -90]]


@pytest.mark.parametrize(
    "bad", [[1], [1, 2, 3], [1, None], [1, True], [1, "2"], [1, [2]], None, "12", {"x": 1, "y": 2}]
)
def test_a_malformed_point_is_named(bad):
    with pytest.raises(InvalidInputError, match=r"points\[70000\]"):
        table([[0, 0]] * 70_000 + [bad])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": []}, "at least one point"),
        ({"points": [[]]}, "1 to 16"),
        ({"points": [[0] * 17]}, "1 to 16"),
        ({"points": [[0], [float("nan")]]}, r"points\[1\].*finite"),
        ({"points": [[1e101]]}, r"limit of 1e\+100"),
        ({"points": [[10**400]]}, r"points\[0\]"),
        ({"points": [[22.3, 114.2]], "metric": "haversine"}, "swapped"),
        ({"points": [[361, 0]], "metric": "haversine"}, "longitude"),
        ({"points": [[1, 2, 3]], "metric": "haversine"}, r"\[longitude, latitude\]"),
        ({"ids": ["a"]}, "ids has 1 item for 2 points"),
        ({"ids": ["twin", "twin"]}, r"ids\[0\] and ids\[1\] are both 'twin'"),
        ({"ids": [7, "7"]}, "unique"),
        ({"ids": ["a", 1.5]}, r"ids\[1\]"),
        ({"ids": ["a", True]}, r"ids\[1\] is true"),
        ({"ids": ["a", None]}, r"ids\[1\] is null"),
        ({"ids": ["a", "\ud800"]}, r"ids\[1\].*surrogate"),
        ({"properties": [{}]}, "properties has 1 item"),
        ({"properties": [{}, []]}, r"properties\[1\]"),
        ({"properties": [{}, {"{a}": [1]}]}, r"properties\[1\]\['\{a\}'\].*flat"),
        ({"properties": [{"a": 1}, {"a": "1"}]}, r"properties\[1\]\['a'\] is a string"),
        ({"properties": [{"a": 1}, {"a": True}]}, "is a boolean"),
        ({"properties": [{}, {"a": float("inf")}]}, r"properties\[1\]"),
        ({"properties": [{}, {"a": 2**70 + 1}]}, "as strings"),
        ({"properties": [{"a": 0.5}, {"a": 2**60 + 1}]}, "as strings"),
        ({"properties": [{}, {"a": "\udc00"}]}, "surrogate"),
        ({"properties": [{}, {"\udc00": 1}]}, "surrogate"),
    ],
)
def test_bad_lists_get_a_printable_error_that_names_the_cause(arguments, message):
    with pytest.raises(InvalidInputError, match=message) as raised:
        table(**arguments)
    assert str(raised.value).isprintable()


def test_too_many_points_are_refused():
    with pytest.raises(TooLargeError, match="limit of 1 points"):
        table(limits=UploadLimits(max_points=1))


def test_properties_that_would_make_a_huge_empty_table_are_refused():
    with pytest.raises(TooLargeError, match="cells"):
        table([[0]] * 10_000, properties=[{str(row % 4000): 1} for row in range(10_000)])
