import json

import pytest
from typer import BadParameter

from nearfar.app.cli.group_file import Group, read_group

POINTS = [[-9.1, 38.7], [10.7, 59.9]]
FEATURES = [
    {"geometry": {"type": "Point", "coordinates": [-9.1, 38.7, 120]}, "properties": {"weight": 2}},
    {"geometry": {"type": "Point", "coordinates": [10.7, 59.9]}, "properties": None},
]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("-9.1,38.7\r\n\r\n10.7, 59.9\r\n", None),
        ("-9.1   38.7\n10.7 59.9", None),
        ("\ufeffName;Latitude;Longitude;Weight\nLisbon;38.7;-9.1;2\nOslo;59.9;10.7;1", [2, 1]),
        ("id\ty\tx\n1\t38.7\t-9.1\n2\t59.9\t10.7", None),
        (json.dumps(POINTS), None),
        (json.dumps({"type": "FeatureCollection", "features": FEATURES}), [2, 1]),
    ],
)
def test_each_form_gives_the_same_points(text, weights):
    assert read_group(text.encode()) == Group(POINTS, weights)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no points"),
        (b"lon,lat\n", "no points"),
        (b"\xff\xfe1", "UTF-8"),
        (b"1,2\n3\n", "Line 2 has 1 values"),
        (b"x,y\n1,2\n3,four\n", "line 3: 'four'"),
        (b"east,north\n1,2\n", "The header has east, north"),
        (b"[[1, 2]", "not valid JSON"),
        (b"[[NaN, 2]]", "not a finite number"),
        (b'{"features": [{"geometry": null}]}', "FeatureCollection of Points"),
    ],
)
def test_an_unreadable_file_is_explained(content, words):
    with pytest.raises(BadParameter) as refusal:
        read_group(content)
    assert words in refusal.value.format_message()
